import signal
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import httpx
import pytest

from fieldscan.cli import main
from tests.batch.folders import fitted_model
from tests.history.entries import eventually, table
from tests.station.stations import command, png, refusal, scan, serving

BODIES = [png(0), png(1, scratched=True)]


@pytest.fixture
def model(tmp_path):
    fitted_model().save(tmp_path / "line.model")
    return tmp_path / "line.model"


@pytest.mark.slow
def test_a_kill_under_load_loses_no_answered_request(model, out):
    answers = []

    def send(client):
        with suppress(httpx.TransportError):
            for number in range(500):
                answers.append(scan(client, BODIES[number % 2]).json())

    with command("--model", model, "-o", out) as (process, client), ThreadPoolExecutor(4) as pool:
        senders = [pool.submit(send, client) for _ in range(4)]
        eventually(lambda: len(answers) >= 40)
        process.kill()
        assert [sender.result() for sender in senders] and len(answers) < 2000
    with serving(model, out) as client:
        for answer in answers:
            assert client.get(f"/v1/inspections/{answer['id']}").json().items() >= answer.items()
            assert client.get(f"/v1/inspections/{answer['id']}/image").content in BODIES
        assert scan(client, BODIES[0]).json()["id"] > max(answer["id"] for answer in answers)


@pytest.mark.skipif(sys.platform != "linux", reason="it limits another process's files")
@pytest.mark.slow
def test_a_full_disk_gives_errors_and_no_verdict_that_is_not_recorded(model, out):
    import resource

    with command("--model", f"top={model}", "-o", out) as (process, client):
        given = [scan(client, BODIES[1], model="top").json()]
        _, most = resource.getrlimit(resource.RLIMIT_FSIZE)
        for room in (100, 20_000):  # for no image; for an image, but not for its entry
            resource.prlimit(process.pid, resource.RLIMIT_FSIZE, (room, most))
            for body in BODIES:
                assert "cannot be written" in refusal(scan(client, body), 424)
        assert "could not be recorded" in client.get("/health").json()["trouble"]
        resource.prlimit(process.pid, resource.RLIMIT_FSIZE, (most, most))
        given.append(scan(client, BODIES[0]).json())
        assert client.get("/health").json()["trouble"] is None
        process.send_signal(signal.SIGTERM)
        assert process.wait(60) == 0
    assert [(row["id"], row["status"]) for row in table(out)] == [(1, "defective"), (2, "clean")]
    assert [answer["id"] for answer in given] == [1, 2]
    assert len(list(out.glob("history.files/**/*.png"))) == 2


def test_what_keeps_it_from_starting_is_named(model, out, client, capsys, monkeypatch):
    def complaint(*arguments):
        assert main(["serve", "--port", "0", "-o", *map(str, (out, *arguments))]) == 2
        return capsys.readouterr().err

    assert "absent.model" in complaint("--model", "absent.model")
    assert "line is given twice" in complaint("--model", model, "--model", model)
    assert "absent: there is no" in complaint("--model", model, "--watch", "absent")
    assert "absent: there is no" in complaint("--model", model, "--good", "line=absent")
    assert "disk budget" in complaint("--model", model, "--disk-budget", "-1")
    assert "cannot listen" in complaint("--model", model, "--port", client.base_url.port)
    monkeypatch.setitem(sys.modules, "fieldscan.station", None)
    assert "fieldscan[station]" in complaint("--model", model)
