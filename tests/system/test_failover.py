"""Real nodes and mounts through crashes, freezes and partitions.

VARVE_FAULTS sets how many faults the long tests inject.
"""

import errno
import math
import os
import random
import signal
import subprocess
import time

import pytest

from failover import FAULTS, RECORD, Appender, Untar, Worker, killed, stopped
from harness import PATIENCE, wait_until
from hosts import HostedCluster, Hosts
from linearizability import Operation, find_violation
from marks import needs_root
from mounting import commit, opened

COUNT = int(os.environ.get("VARVE_FAULTS", 6))
CLIENTS = [4, 5, 6]
OBSERVER = 7

pytestmark = [needs_root, pytest.mark.time_limit(300 + 10 * COUNT)]


@pytest.fixture
def site(varve):
    with Hosts(OBSERVER) as hosts:
        yield HostedCluster(varve, hosts)


def test_programs_see_no_error_through_faults_of_the_leader(site, rng):
    mount = site.client(4).mount()
    (mount / "tree").mkdir()
    appender = Appender(mount / "log")
    # On a mount of its own, so that the appender's commits are not its own.
    other = site.client(5).mount()
    untar = Untar(other / "tree", random.Random(rng.random()))
    for number in range(COUNT):
        leader = site.await_health()
        time.sleep(rng.random() / 5)
        with FAULTS[number % len(FAULTS)](site, leader):
            appender.await_progress()
            untar.await_progress(50)
    appender.finish()
    untar.finish()
    other.unmount()
    mount.unmount()

    site.await_one_head()
    with site.client(6).mount() as fresh:
        assert (fresh / "log").read_bytes() == appender.expected()
        untar.verify(fresh / "tree")


def test_changes_that_were_only_answered_survive_the_leader(site, rng):
    writer, reader = site.client(4).mount(), site.client(5).mount()
    for number, fault in enumerate([*FAULTS, stopped]):
        leader = site.await_health()
        content = rng.randbytes(100_000)
        (writer / f"new{number}").write_bytes(content)
        (writer / f"new{number}").rename(writer / "file")
        with fault(site, leader):
            assert (reader / "file").read_bytes() == content
            assert os.listdir(reader) == ["file"]
    writer.unmount()


def test_killing_every_node_at_once_loses_no_fsynced_byte(site, rng):
    for number in range(COUNT // 2):
        mount = site.client(4).mount()
        appender = Appender(mount / f"log{number}")
        appender.await_progress()
        time.sleep(rng.random() / 3)
        # The client dies too, so that no replay can make up for what the disks lack.
        site.end(*site.nodes)
        mount.kill()
        appender.join(PATIENCE)
        with pytest.raises(OSError):
            os.close(appender.fd)
        for node in site.nodes:
            site.start(node)
        site.await_health()
        stored = site.client(5).out("cat", f"/log{number}", text=False)
        assert stored.startswith(appender.expected())
        assert len(stored) - len(appender.expected()) in (0, RECORD)


def test_a_leader_in_a_minority_answers_only_about_the_past(site):
    leader = site.await_health()
    stranded = site.client(4, leader).mount("-o", "timeout=4s")
    (stranded / "file").write_text("old")
    commit(stranded)
    then = site.client(4).json("log", "/file")[0]["time"]
    with opened(stranded / "unsynced", os.O_WRONLY | os.O_CREAT) as fd:
        site.hosts.split([leader, 4])
        with pytest.raises(OSError):
            os.write(fd, b"never acknowledged")
            os.fsync(fd)

        with site.client(5).mount() as majority:
            (majority / "file").write_text("new")
        with pytest.raises(OSError):
            (stranded / "file").read_text()
        assert site.client(4, leader).out("cat", "-t", then, "/file") == "old"
        site.hosts.heal()
        site.await_health()
        wait_until(lambda: subprocess.run(["cat", stranded / "file"], capture_output=True,
                                          timeout=PATIENCE).stdout == b"new", "the mount to heal")
    site.await_one_head()


def test_with_no_quorum_a_call_can_be_interrupted_and_unmount_ends(site):
    store = site.client(4)
    mount = store.mount("-o", "timeout=0")
    (mount / "file").write_text("text")
    commit(mount)
    site.end(1, 2)
    time.sleep(1)  # a lease
    waiting = subprocess.Popen(["cat", mount / "file"])
    with pytest.raises(subprocess.TimeoutExpired):
        waiting.wait(1)
    waiting.send_signal(signal.SIGINT)
    assert waiting.wait(PATIENCE) == -signal.SIGINT
    mount.unmount()


class Registers(Worker):
    """Reads and writes a few files through one mount, and records what it saw."""

    NAMES = ["in-place", "replaced"]
    # What a mount may say that has been cut off for longer than a failover waits for it.
    LATE = (errno.EIO, errno.ESTALE)

    def __init__(self, mount, number, seed):
        super().__init__()
        self.mount = mount
        self.number = number
        self.rng = random.Random(seed)
        self.history = {name: [] for name in self.NAMES}
        self.start()

    def write(self, name, value):
        target = self.mount / name
        path = target if name == "in-place" else self.mount / f"new-{value.strip().decode()}"
        with opened(path, os.O_WRONLY | os.O_CREAT) as fd:
            os.write(fd, value)
        if path != target:
            path.rename(target)
        commit(self.mount)

    def step(self):
        name = self.rng.choice(self.NAMES)
        value = f"{self.number}-{self.steps}".encode().ljust(16)
        writes = self.rng.random() < 0.4
        start = time.monotonic()
        try:
            if writes:
                self.write(name, value)
            else:
                with opened(self.mount / name) as fd:
                    value = os.read(fd, 100)
            self.history[name].append(Operation(writes, value, start, time.monotonic()))
        except OSError as error:
            if error.errno not in self.LATE:
                raise
            if writes:
                self.history[name].append(Operation(writes, value, start, math.inf))
        time.sleep(0.002)


def partition(site, rng, leader):
    """Cuts the network in one of several ways. Returns the clients that still have a quorum."""
    follower = rng.choice([node for node in site.nodes if node != leader])
    client = rng.choice(CLIENTS)
    way = rng.randrange(4)
    if way == 0:
        site.hosts.split([leader, client])
    elif way == 1:
        site.hosts.deafen(leader, [node for node in site.nodes if node != leader])
    elif way == 2:
        site.hosts.deafen(follower, [leader])
    else:
        site.hosts.split([client])
    return [other for other in CLIENTS if other != client]


def test_histories_under_partitions_are_linearizable(site, rng):
    mounts = {host: site.client(host).mount() for host in CLIENTS}
    first = Operation(True, b"first".ljust(16), 0, 0)
    for name in Registers.NAMES:
        (mounts[4] / name).write_bytes(first.value)
    commit(mounts[4])
    workers = {host: Registers(mounts[host], host, rng.random()) for host in CLIENTS}
    for number in range(COUNT):
        leader = site.await_health()
        if number % 3 == 2:
            with killed(site, leader):
                workers[4].await_progress(30)
        else:
            for host in partition(site, rng, leader):
                workers[host].await_progress(30)
            site.hosts.heal()
        for worker in workers.values():
            worker.await_progress(10)
    for worker in workers.values():
        worker.finish()

    for name in Registers.NAMES:
        history = [first, *(step for worker in workers.values() for step in worker.history[name])]
        print(f"{name}: {len(history)} operations")
        assert find_violation(history) is None
    site.await_one_head()


@pytest.mark.parametrize("reads, linearizable", [
    ([("a", 3, 4), ("b", 7, 8)], True),
    ([("a", 5.1, 5.2), ("b", 5.3, 5.4)], True),
    ([("a", 7, 8)], False),
    ([("b", 5.1, 5.2), ("a", 5.3, 5.4)], False),
    ([("b", 3, 4)], False),
    ([("c", 7, 8)], False),
])
def test_the_checker_knows_a_stale_read(reads, linearizable):
    writes = [Operation(True, "a", 1, 2), Operation(True, "b", 5, 6)]
    history = writes + [Operation(False, *read) for read in reads]
    assert (find_violation(history) is None) == linearizable
