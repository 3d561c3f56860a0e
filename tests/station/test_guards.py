"""Every request here goes to the test's own station on loopback, whatever its headers say."""

import socket
import threading
from concurrent.futures import ThreadPoolExecutor
from http.client import HTTPConnection

import h5py
import pytest

from fieldscan import FieldscanError
from fieldscan.batch.job import Job
from fieldscan.station import serve
from tests.batch.folders import SHAPE, fitted_model, surface
from tests.history.entries import table
from tests.station.stations import png, refusal, scan, serving


def announce(client, size):
    """Begin a request whose body never comes, and give the status of its answer."""
    with socket.create_connection((client.base_url.host, client.base_url.port), 4) as line:
        line.sendall(b"POST /v1/scan HTTP/1.1\r\nHost: localhost\r\n")
        line.sendall(b"Content-Length: %d\r\n\r\n" % size)
        return int(line.recv(100).split()[1])


def test_another_site_can_neither_scan_review_nor_read(client, out):
    scan(client, png(0))
    port = client.base_url.port
    for headers in [
        {"Origin": "https://other.example"},
        {"Origin": "null"},
        {"Origin": f"http://127.0.0.1:{port + 1}"},
        {"Sec-Fetch-Site": "cross-site"},  # as for a picture, which has no origin
        {"Host": f"other.example:{port}", "Origin": f"http://other.example:{port}"},
        {"Host": "127.0.0.1.other.example"},
        {"Host": "["},
    ]:
        for answer in (
            client.post("/v1/scan", content=png(0), headers=headers),
            client.post("/v1/inspections/1/review", json={"verdict": "good"}, headers=headers),
            client.get("/v1/inspections/1/picture.png", headers=headers),
        ):
            assert refusal(answer, 403) and "access-control-allow-origin" not in answer.headers
    assert (len(table(out)), table(out, "reviews")) == (1, [])
    own = {"Host": f"localhost:{port}", "Origin": f"http://localhost:{port}"}
    assert client.post("/v1/scan", content=png(0), headers=own).status_code == 200
    linked = client.get("/", headers={"Sec-Fetch-Site": "cross-site"})
    assert linked.status_code == 200
    assert "frame-ancestors 'none'" in linked.headers["content-security-policy"]


@pytest.mark.parametrize("token", [None, ""])
def test_any_other_address_needs_a_token(out, token, monkeypatch):
    monkeypatch.setattr(socket.socket, "bind", lambda *_: pytest.fail("it took the address"))
    refused = pytest.raises(FieldscanError, match="needs a token")
    with refused, serve(fitted_model(), out, host="0.0.0.0", token=token):
        pass
    assert not out.exists()


def test_a_token_is_asked_of_every_request(out):
    with serving(fitted_model(), out, token="sésame", allow_host=["Line-3"]) as client:
        for route in ("/", "/health", "/v1/inspections"):
            for sent in ("", "Bearer sesame", "Basic ???", "Basic"):
                assert refusal(client.get(route, headers={"Authorization": sent}), 401)
            assert client.get(route, auth=("", "sésame")).status_code == 200
        client.headers = {"Authorization": "Bearer sésame".encode()}
        for host, status in [("line-3:8000", 200), ("192.0.2.1", 200), ("other.example", 403)]:
            assert client.get("/health", headers={"Host": host}).status_code == status


def test_a_large_body_is_refused_at_once(out):
    with serving(fitted_model(), out, max_body=0.1) as client:
        assert announce(client, 100_001) == 413
        assert "100000 bytes" in refusal(scan(client, iter([bytes(60_000)] * 2)), 413)
        assert refusal(client.post("/v1/switch", json={"to": "x" * 50_000}), 413)
        plain = HTTPConnection(client.base_url.host, client.base_url.port, timeout=10)
        plain.request("POST", "/v1/scan", bytes(20_000_000), {"Connection": "close"})
        assert plain.getresponse().status == 413  # although it sent all before it listened
        assert scan(client, png(0)).json()["id"] == 1


def test_a_full_queue_refuses_at_once_and_recovers(out, monkeypatch):
    run, begun, go_on = Job.run, threading.Semaphore(0), threading.Event()

    def held(*arguments, **options):
        begun.release()
        go_on.wait(20)
        return run(*arguments, **options)

    with serving(fitted_model(), out, queue=2, workers=2) as client, ThreadPoolExecutor() as pool:
        monkeypatch.setattr(Job, "run", held)
        waiting = [pool.submit(scan, client, png(0)) for _ in range(2)]
        assert begun.acquire(timeout=20) and begun.acquire(timeout=20)
        assert "queue is full" in refusal(scan(client, png(0)), 429)
        assert client.get("/health").status_code == 200
        go_on.set()
        assert [each.result().status_code for each in waiting] == [200, 200]
        assert scan(client, png(0)).json()["id"] == 3


def test_a_silent_client_loses_its_place(out, monkeypatch):
    monkeypatch.setattr("fieldscan.station.guards._SILENT_SECONDS", 0.2)
    with serving(fitted_model(), out, queue=1) as client:
        assert announce(client, 1000) == 408
        assert scan(client, png(0)).status_code == 200


@pytest.mark.filterwarnings("ignore:The .phony_dims")
@pytest.mark.parametrize("way", ["none", "storage", "link", "view"])
def test_a_body_cannot_lead_to_a_file_on_the_server(client, tmp_path, way):
    surface(0).tofile(tmp_path / "private.raw")
    with h5py.File(private := tmp_path / "private.h5", "w") as file:
        file["values"] = surface(0)
    with h5py.File(tmp_path / "sent.nc", "w") as file:
        if way == "storage":
            file.create_dataset("values", SHAPE, "u1", external=tmp_path / "private.raw")
        elif way == "view":
            layout = h5py.VirtualLayout(SHAPE, "u1")
            layout[:] = h5py.VirtualSource(private, "values", SHAPE)
            file.create_virtual_dataset("values", layout)
        else:
            file["values"] = h5py.ExternalLink(private, "values") if way == "link" else surface(0)
    answer = scan(client, (tmp_path / "sent.nc").read_bytes())
    if way == "none":
        assert answer.json()["status"] == "clean"
    else:
        assert "refers to other files" in refusal(answer, 422)
        assert client.get("/v1/inspections/1/picture.png").status_code == 404
