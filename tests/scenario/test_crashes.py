"""SIGKILL at random moments under load. --kills says how often."""

import contextlib
import itertools
import os
import random
import signal
import socket
import threading
import time

import pytest
from weirlab.host import BUILD, is_alive, run, wait_for
from weirlab.network import ORIGIN
from weirlab.weir import cores_for

from actors.connection import Cut
from actors.download import KIB, MIB, Download, content

ONLY_STORED = {"Cache-Control": "only-if-cached"}
SAFE_AFTER = 5  # Seconds.


class Load:
    """Adds files, reads old ones, and changes others and then purges or invalidates them."""

    def __init__(self, lab):
        self.lab = lab
        self.kept = []  # Files, each with a time at which it was seen to be stored.
        self.sure = []  # Those that were stored long enough before a kill.
        self.changing = [Download(lab.origin, f"/changing{n}", [300, 600 * KIB][n % 2]) for n in range(8)]
        self.oldest = {file.path: 1 for file in self.changing}  # The oldest version that may still be served.
        self.numbers = itertools.count()
        self.random = random.Random(1)
        self.stopping = threading.Event()
        self.open = []

    def get(self, file, headers=None):
        oldest = self.oldest.get(file.path, file.version)
        with contextlib.closing(self.lab.client.connect(timeout=2)) as connection:
            self.open.append(connection)
            response = connection.get(file.path, headers)
        if response.status == 200:
            version = int(response["etag"].strip('"v'))
            assert version >= oldest, f"{file.path} came back from the dead"
            assert response.body == content(version, 0, file.size), f"{file.path} has wrong bytes"
        return response

    def add(self):
        number = next(self.numbers)
        file = Download(
            self.lab.origin, f"/{number}", self.random.choice([9, 3 * KIB, 40 * KIB] * 5 + [MIB]), 10**6, number
        )
        self.get(file)
        if (self.get(file, ONLY_STORED)["cache-status"] or "").startswith("weir; hit"):
            self.kept.append((file, time.monotonic()))

    def read(self):
        self.get(self.random.choice(self.changing + self.sure[-100:]))

    def change(self):
        file = self.random.choice(self.changing)
        self.get(file)
        file.version += 1
        if self.random.random() < 0.5:
            url = f"http://origin.test{file.path}"
            acknowledged = (
                self.lab.weir.ctl("purge", *self.random.choice([[url], ["--prefix", url]]), check=False).returncode == 0
            )
        else:
            with contextlib.closing(self.lab.client.connect(timeout=2)) as connection:
                self.open.append(connection)
                response = connection.request("POST", file.path, body=b"")
            acknowledged = response.status == 200 and response["cache-status"]
        if acknowledged:
            self.oldest[file.path] = file.version

    @contextlib.contextmanager
    def running(self):
        def repeat(action):
            while not self.stopping.wait(0.02):
                with contextlib.suppress(OSError, Cut, ValueError):  # The kill, or our own closing after it.
                    action()

        self.stopping.clear()
        self.open = []
        threads = [threading.Thread(target=repeat, args=[action]) for action in (self.add, self.read, self.change)]
        for thread in threads:
            thread.start()
        try:
            yield
        finally:
            self.stopping.set()
            while any(thread.is_alive() for thread in threads):  # Nobody tells a client that is only receiving.
                for connection in self.open[-9:]:
                    with contextlib.suppress(OSError):
                        connection.socket.shutdown(socket.SHUT_RDWR)
                time.sleep(0.01)


@pytest.mark.modes("bridge")
@pytest.mark.once
def test_kills_lose_nothing_old_and_revive_nothing_dead(idle_lab, request):
    lab, chance = idle_lab, random.Random(2)
    load = Load(lab)
    sure, during_recovery, ballast = load.sure, 0, lab.disk("store", "4GiB")
    run(BUILD / "tests/store-load", "fill", ballast["path"], 4 << 30, 200_000, 100)  # So that recovery takes a while.

    def start():
        lab.weir.start(
            dns={"servers": [ORIGIN]},
            network={"cores": cores_for(chance.choice([1, 2, 4]))},
            disk=[ballast],
            cache={"filter": "off"},
        )

    kills = request.config.getoption("kills")
    for number in range(kills):
        start()
        dataplane = lab.weir.dataplane()
        with load.running():
            if number % 2 == 0:
                time.sleep(chance.uniform(0.3, 2) + (SAFE_AFTER if number % 8 == 0 else 0))  # The test's input.
            during_recovery += lab.weir.ask("status")["store"]["recovering"]
            killed_at = time.monotonic()
            os.killpg(lab.weir.process.pid, signal.SIGKILL)
        wait_for(lambda: not is_alive(dataplane), "the dataplane to die")
        sure += [file for file, stored_at in load.kept if stored_at <= killed_at - SAFE_AFTER]
        load.kept = []
        if number % 4 == 3 or number == kills - 1:
            start()
            lab.weir.wait_until_recovered()
            for file in load.changing:
                load.get(file, ONLY_STORED)
    assert sure and [file.path for file in sure if not load.get(file, ONLY_STORED).hit] == []
    assert max(load.oldest.values()) > 1
    print(f"{kills} kills, {during_recovery} during recovery, {len(sure)} objects kept")
