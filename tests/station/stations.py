"""Stations on loopback, in this process or in one of their own, and images to send them."""

import subprocess
import sys
from contextlib import contextmanager

import httpx
import imagecodecs

from fieldscan.station import serve
from tests.batch.folders import SHAPE, surface


def png(seed, *, scratched=False, shape=SHAPE):
    return bytes(imagecodecs.png_encode(surface(seed, scratched=scratched, shape=shape)))


def client_of(address):
    return httpx.Client(base_url=address, timeout=60, trust_env=False)


@contextmanager
def serving(model, out, **options):
    with serve(model, out, port=0, **options) as address, client_of(address) as client:
        yield client


@contextmanager
def command(*arguments):
    """Give the process of `fieldscan serve` and a client, and kill it at the end."""
    line = [sys.executable, "-m", "fieldscan", "serve", "--port", "0", *map(str, arguments)]
    with subprocess.Popen(line, stdout=subprocess.PIPE, text=True) as process:
        try:
            with client_of(process.stdout.readline().split()[2].rstrip(";")) as client:
                yield process, client
        finally:
            process.kill()


def scan(client, body, **query):
    return client.post("/v1/scan", content=body, params=query)


def review(client, entry, verdict, label=None):
    word = {"verdict": verdict, "label": label}
    return client.post(f"/v1/inspections/{entry}/review", json=word)


def refusal(answer, status):
    """Check the form of a refusal, and give its cause."""
    assert (answer.status_code, answer.json()["status"]) == (status, "error")
    return answer.json()["error"]
