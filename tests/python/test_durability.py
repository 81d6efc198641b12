"""What the server has acknowledged is there after a crash or a full disk."""

import http.client
import random
import sqlite3
import subprocess
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from email.utils import parsedate_to_datetime

import pytest
from support import PATIENCE, events, eventually, exported_names, require_offline, wigwag

KILLS = 20
SENDERS = 8
BATCH = 10
MAX_BATCHES = 2000


def batch_names(batch):
    return [f"{batch}/{item}" for item in range(BATCH)]


def send_until_killed(server, sender, progress):
    """Returns the batches that were acknowledged."""
    acknowledged = []
    with closing(server.connect()) as connection, suppress(OSError, http.client.HTTPException):
        for number in range(MAX_BATCHES):
            batch = f"{sender}-{number}"
            connection.request("POST", "/v2/track", events(*batch_names(batch)))
            response = connection.getresponse()
            assert response.status == 200
            acknowledged.append(batch)
            progress.release()
            response.read()
        pytest.fail("the load ended before the kill")
    return acknowledged


def test_kill_9_under_load_loses_no_acknowledged_record(serve, data):
    chance = random.Random(4)
    acknowledged = []
    for kill in range(KILLS):
        server, progress = serve(), threading.Semaphore(0)
        with ThreadPoolExecutor(SENDERS) as pool:
            senders = [
                pool.submit(send_until_killed, server, f"{kill}-{sender}", progress)
                for sender in range(SENDERS)
            ]
            for _ in range(chance.randint(10, 120)):
                assert progress.acquire(timeout=PATIENCE)
            # Moves the kill away from the end of a commit.
            time.sleep(chance.uniform(0, 0.01))
            server.kill()
        acknowledged += [batch for sender in senders for batch in sender.result()]

    stored = exported_names(data)
    batches = {name.split("/")[0] for name in stored}
    print(f"{len(acknowledged) * BATCH} records acknowledged, {len(stored)} stored")
    assert batches >= set(acknowledged)
    assert sorted(stored) == sorted(name for batch in batches for name in batch_names(batch))
    with closing(sqlite3.connect(data / "wigwag.db")) as database:
        assert database.execute("PRAGMA integrity_check").fetchall() == [("ok",)]


@pytest.fixture
def small_disk(data):
    require_offline()
    data.mkdir()
    subprocess.run(["mount", "-t", "tmpfs", "-o", "size=4m", "tmpfs", data], check=True)
    yield data
    subprocess.run(["umount", "--lazy", data], check=True)


def test_a_full_disk_answers_503_and_recovers(small_disk, serve):
    filler = small_disk / "filler"
    filler.write_bytes(bytes(3_000_000))
    server = serve()
    acknowledged = []
    for number in range(MAX_BATCHES):
        response = server.track(*batch_names(number))
        if response.status != 200:
            break
        acknowledged += batch_names(number)

    assert acknowledged
    assert response.status == 503
    assert response.text.count('"statusCode":503') == BATCH
    assert parsedate_to_datetime(response.headers["Retry-After"]).timestamp() > time.time() - 60
    assert server.request("GET", "/1?v=Refused,s" + "x" * 60_000).status == 503
    assert server.request("GET", "/healthz").status == 200
    assert exported_names(small_disk) == acknowledged

    filler.unlink()
    assert server.track("recovered").status == 200
    assert exported_names(small_disk) == [*acknowledged, "recovered"]


def test_readiness_follows_the_disk(small_disk, serve):
    server = serve()
    assert server.request("GET", "/readyz").text == "ok\n"
    filler = small_disk / "filler"
    with pytest.raises(OSError, match="No space"):
        filler.write_bytes(bytes(5_000_000))
    eventually(lambda: server.request("GET", "/readyz").status == 503)
    assert server.request("GET", "/readyz").text == "failing: store\n"
    filler.unlink()
    eventually(lambda: server.request("GET", "/readyz").status == 200)


def test_an_unwritable_folder_is_named(small_disk):
    subprocess.run(["mount", "-o", "remount,bind,ro", small_disk], check=True)
    error = wigwag("serve", "--listen", "127.0.0.1:0", "--data", small_disk, text=True).stderr
    assert f"cannot write to the data folder {small_disk}: Read-only file system" in error
