"""Evidence on real servers, on loopback."""

import shutil
import socket
import subprocess
import sys
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pandas
import pytest
import sondage
from aiohttp import ClientResponseError


class Server:
    def __init__(self, kind, folder, *words):
        with socket.create_server(("127.0.0.1", 0)) as free:
            self.address = free.getsockname()
        self.url = "http://{}:{}".format(*self.address)
        rclone = shutil.which("rclone", path=Path(sys.executable).parent)
        self.words = [rclone, "serve", kind, "--config", "", "--addr", self.url.removeprefix("http://"), *words, folder]

    def __enter__(self):
        self.process = subprocess.Popen(self.words, stderr=subprocess.DEVNULL)
        while True:
            assert self.process.poll() is None
            with socket.socket() as client:
                if client.connect_ex(self.address) == 0:
                    return self
            time.sleep(0.05)

    def stop(self, *_):
        self.process.kill()
        self.process.wait()

    __exit__ = stop


@pytest.fixture
def s3(case):
    with Server("s3", case.served, "--auth-key", "examiner,trowel-and-sieve") as server:
        once = {"retries": {"total_max_attempts": 1}}
        server.options = {"key": "examiner", "secret": "trowel-and-sieve", "endpoint_url": server.url, "config_kwargs": once}
        yield server


def test_segments_come_through_s3(case, s3):
    evidence = sondage.open("s3://bucket/disk.E01", storage_options=s3.options)
    assert evidence.describe()["layers"][0]["properties"]["segments"] > 2
    assert {it.path: it.digests["md5"] for it in evidence.walk().hash("md5") if it.digests} == case.md5
    finds = pandas.read_csv("sondage://finds.csv::s3://bucket/disk.E01", storage_options={"s3": s3.options})
    assert finds["sherds"].sum() == 42
    with pytest.raises(FileNotFoundError):
        sondage.open("s3://bucket/absent.E01", storage_options=s3.options)


def test_a_server_that_stops_halfway_is_an_outage_and_no_damage(s3, monkeypatch):
    from s3fs import S3FileSystem

    fetch, fetched = S3FileSystem._cat_file, []

    async def fetch_and_count(self, *words, **options):
        fetched.append(len(data := await fetch(self, *words, **options)))
        if 10 << 20 < sum(fetched) < (10 << 20) + len(data) + 1:
            s3.stop()
        return data

    monkeypatch.setattr(S3FileSystem, "_cat_file", fetch_and_count)
    monkeypatch.setattr(S3FileSystem, "retries", 1)
    evidence = sondage.open("s3://bucket/disk.E01", storage_options=s3.options)
    with pytest.raises(Exception, match=r"(?i)connect|payload") as raised:
        evidence.verify()
    assert not isinstance(raised.value, sondage.Error) and evidence.findings() == []
    with s3:
        assert evidence.verify()["passed"]


def test_segments_come_from_a_web_server(case):
    with Server("http", case.served) as server:
        assert sondage.open(f"{server.url}/bucket/disk.E01").verify()["passed"]


def test_a_web_server_that_fails_for_a_segment_is_an_outage(case):
    class Failing(BaseHTTPRequestHandler):
        def do_GET(self):
            if self.path.endswith("E03"):
                return self.send_error(503)
            self.send_response(307)
            self.send_header("Location", behind.url + self.path)
            self.end_headers()

        do_HEAD = do_GET

    with Server("http", case.served) as behind, ThreadingHTTPServer(("127.0.0.1", 0), Failing) as front:
        threading.Thread(target=front.serve_forever, daemon=True).start()
        with pytest.raises(ClientResponseError, match="503"):
            sondage.open(f"http://127.0.0.1:{front.server_port}/bucket/disk.E01")
        front.shutdown()
