"""What a request costs beside `scan`, memory over many requests, and the page on a long history.

Run ``python -m tests.benchmarks.station [cost] [memory] [page]``, on Linux. Each part starts a
`fieldscan serve` on loopback. ``picture`` draws docs/station.png.
"""

import argparse
import io
import os
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from http.client import HTTPConnection
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import fieldscan
from fieldscan.history import History
from fieldscan.history.database import insert, timestamp
from tests.batch.folders import fitted_model, surface
from tests.station.browser import page_of
from tests.station.stations import command, png, review, scan, serving
from tests.station.washers import NEW_LOT, washer_model, washer_png


def seconds_of(work, *arguments):
    start = time.perf_counter()
    work(*arguments)
    return time.perf_counter() - start


def post(line, body):
    line.request("POST", "/v1/scan", body)
    answer = line.getresponse()
    assert answer.status == 200 and answer.read()


def cost(work, turns=40):
    """Requests and scans of the same file take turns, so that both meet the same noise."""
    for shape in ((256, 512), (1000, 1000)):
        good = [surface(1000 + seed, shape=shape) for seed in range(20)]
        (model := fieldscan.fit(good, features="builtin")).save(work / "own")
        with command("--model", work / "own", "-o", work / "cost") as (process, client):
            line = HTTPConnection(client.base_url.host, client.base_url.port)
            for scratched in (False, True):
                body = png(1, scratched=scratched, shape=shape)
                (file := work / "a.png").write_bytes(body)
                jobs = [(fieldscan.scan, file, model), (post, line, body)]
                times = [[times_of(process, *job) for job in jobs] for _ in range(turns)]
                plain, posted = 1e3 * np.transpose(times, (1, 0, 2))
                wall, cpu = np.median(posted - plain, axis=0)
                print(
                    f"{shape}, {scratched=}: scan {np.median(plain[:, 1]):.1f} ms of CPU; "
                    f"a request {cpu:.1f} ms more, and {wall:.1f} ms more by the clock"
                )


def times_of(server, *job):
    """Give the time by the clock, and the CPU time of this process and the server together."""

    def cpu():
        threads = Path(f"/proc/{server.pid}/task").glob("*/schedstat")
        return time.process_time() + sum(int(each.read_text().split()[0]) for each in threads) / 1e9

    start = cpu()
    return seconds_of(*job), cpu() - start


def memory(work, requests=10_000):
    fitted_model().save(work / "model")
    bodies = [png(seed, scratched=seed == 0) for seed in range(10)]
    options = ["--model", work / "model", "-o", work / "memory", "--disk-budget", 0.01]
    options += ["--workers", 4]
    with command(*options) as (process, client):

        def send(count):
            with closing(HTTPConnection(client.base_url.host, client.base_url.port)) as line:
                for number in range(count):
                    post(line, bodies[number % len(bodies)])

        for done in range(1000, requests + 1, 1000):
            with ThreadPoolExecutor(4) as clients:
                list(clients.map(send, [250] * 4))
            pages = int(Path(f"/proc/{process.pid}/statm").read_text().split()[1])
            print(f"{done} requests: {pages * os.sysconf('SC_PAGE_SIZE') / 1e6:.1f} MB")


def page(work, entries=100_000):
    (model := fitted_model()).save(work / "model")
    with closing(History(work / "page")) as history, history.writing() as connection:
        for number in range(1, entries + 1):
            row = {"time": timestamp(), "part": f"P{number}", "model": model.fingerprint}
            row |= {"status": "clean" if number % 20 else "defective", "score": number % 97 / 10}
            insert(connection, "inspections", row | {"model_name": "model"})
            if number % 50 == 0:
                word = {"inspection": number, "time": timestamp(), "verdict": "good"}
                insert(connection, "reviews", word)
    with command("--model", work / "model", "-o", work / "page") as (_, client):
        scan(client, png(1, scratched=True))
        for route in (
            *("state", "reviews", "inspections", "inspections?before=200"),
            *("inspections?part=absent", "inspections?review=flawed", "inspections?model=absent"),
        ):
            longest = max(seconds_of(client.get, f"/v1/{route}") for _ in range(3))
            print(f"/v1/{route}: {1e3 * longest:.0f} ms")
        with page_of(client) as tab:

            def load():
                tab.reload()
                tab.wait_for_selector("#what-if")  # which is filled last

            print(f"the whole page: {max(seconds_of(load) for _ in range(3)):.2f} s")


def picture(work):
    from PIL import Image

    with serving({"washers": washer_model(work / "good")}, work / "picture") as client:
        for seed in range(90):
            is_new, scratched = seed > 52 and seed % 15 != 14 and seed % 3 != 0, seed % 15 == 14
            body = washer_png(seed, *[NEW_LOT] * is_new, scratched=scratched)
            answer = scan(client, body, part=f"W-{2040 + seed}").json()
            if answer["status"] == "defective":
                review(client, answer["id"], *(("flawed", "scratch") if scratched else ("good",)))
        with page_of(client) as tab:
            tab.click("#fit")
            tab.wait_for_selector("#candidate", timeout=600_000)
            shot = Image.open(io.BytesIO(tab.screenshot())).convert("RGB")
    shot.save(Path(__file__).parents[2] / "docs/station.png", optimize=True)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (cost, memory, page, picture)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["cost", "memory", "page"])
    with TemporaryDirectory() as folder:
        for name in parser.parse_args().parts:
            parts[name](Path(folder))
