"""flock() and POSIX locks, across mounts and through failover."""

import errno
import fcntl
import os
import signal
import struct
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from harness import PATIENCE, wait_until
from marks import on_cluster, on_local
from mounting import MIB, fails_with, opened

HOLDER = """
import fcntl, sys
file = open(sys.argv[1], "a+")
print("asking", flush=True)
getattr(fcntl, sys.argv[2])(file, fcntl.LOCK_EX)
print("holding", flush=True)
sys.stdin.read()
"""
both_kinds = pytest.mark.parametrize("call", ["flock", "lockf"])


@pytest.fixture
def contender(scope):
    """Starts a process that waits for the lock, and then holds it until its input ends."""
    def start(path, call):
        process = subprocess.Popen([sys.executable, "-c", HOLDER, path, call], text=True,
                                   stdin=subprocess.PIPE, stdout=subprocess.PIPE,
                                   stderr=subprocess.DEVNULL)
        scope.processes.append(process)
        assert process.stdout.readline() == "asking\n"
        return process
    return start


def holding(process):
    assert process.stdout.readline() == "holding\n"
    return process


def is_free(path, call):
    with open(path, "a+") as file:
        try:
            getattr(fcntl, call)(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            return False
    return True


def range_lock(fd, command, kind, start, length):
    layout = "hhqqi4x"
    answer = fcntl.fcntl(fd, command, struct.pack(layout, kind, os.SEEK_SET, start, length, 0))
    kind, _, start, length, _ = struct.unpack(layout, answer)
    return kind, start, length


@on_cluster
@both_kinds
def test_a_waiter_can_be_interrupted_and_gets_the_lock_of_a_killed_holder(store, contender, call):
    a, b = store.mount(), store.mount()
    holder = holding(contender(a / "file", call))
    impatient, patient = contender(b / "file", call), contender(b / "file", call)
    assert not is_free(a / "file", call) and not is_free(b / "file", call)
    assert is_free(b / "file", "lockf" if call == "flock" else "flock")
    impatient.send_signal(signal.SIGINT)
    assert impatient.communicate(timeout=PATIENCE)[0] == ""
    holder.kill()
    holding(patient).communicate(timeout=PATIENCE)
    wait_until(lambda: is_free(a / "file", call), "the lock to be free")


@on_cluster
def test_ranges_are_shared_split_and_dropped_by_any_close(store):
    a, b = store.mount(), store.mount()
    flags = os.O_CREAT | os.O_RDWR
    with opened(a / "file", flags) as mine, opened(b / "file", flags) as theirs:
        range_lock(mine, fcntl.F_SETLK, fcntl.F_RDLCK, 0, 100)
        range_lock(mine, fcntl.F_SETLK, fcntl.F_WRLCK, 200, 0)
        range_lock(mine, fcntl.F_SETLK, fcntl.F_UNLCK, 10, 10)
        range_lock(theirs, fcntl.F_SETLK, fcntl.F_WRLCK, 10, 10)
        range_lock(theirs, fcntl.F_SETLK, fcntl.F_RDLCK, 50, 100)
        with fails_with(errno.EAGAIN):
            range_lock(theirs, fcntl.F_SETLK, fcntl.F_WRLCK, 20, 1)
        assert range_lock(theirs, fcntl.F_GETLK, fcntl.F_WRLCK, 30, 1) == (fcntl.F_RDLCK, 20, 80)
        assert range_lock(theirs, fcntl.F_GETLK, fcntl.F_RDLCK, 0, 0) == (fcntl.F_WRLCK, 200, 0)
        (a / "file").read_bytes()
        range_lock(theirs, fcntl.F_SETLK, fcntl.F_WRLCK, 0, 0)


@on_cluster
def test_a_lock_of_an_open_file_description_lasts_until_its_last_close(store):
    a, b = store.mount(), store.mount()
    with opened(a / "file", os.O_CREAT | os.O_RDWR) as fd:
        range_lock(fd, fcntl.F_OFD_SETLK, fcntl.F_WRLCK, 0, 0)
        os.close(os.dup(fd))
        assert not is_free(b / "file", "lockf")
    wait_until(lambda: is_free(b / "file", "lockf"), "the lock to be free")


@on_cluster
@both_kinds
def test_a_lock_makes_the_last_holder_s_writes_visible(store, call):
    def count(top):
        with opened(top / "counter", os.O_CREAT | os.O_RDWR) as fd:
            for _ in range(60):
                getattr(fcntl, call)(fd, fcntl.LOCK_EX)
                os.pwrite(fd, b"%d" % (int(os.pread(fd, 20, 0) or 0) + 1), 0)
                getattr(fcntl, call)(fd, fcntl.LOCK_UN)

    mounts = [store.mount() for _ in range(3)]
    with ThreadPoolExecutor() as pool:
        list(pool.map(count, mounts))
    assert (mounts[0] / "counter").read_text() == "180"


def test_locks_outlive_the_leader_but_not_their_mount(make_cluster, contender):
    cluster = make_cluster(lock_timeout="3s")
    a, b = cluster.mount(), cluster.mount()
    calls = ["flock", "lockf"]
    for call in calls:
        holding(contender(a / call, call))
    waiters = [contender(b / call, call) for call in calls]
    cluster.kill(cluster.leader())
    for call in calls:
        assert not is_free(b / call, call)
    a.kill()
    for waiter in waiters:
        holding(waiter)


@on_local
def test_a_late_release_leaves_a_newer_flock_alone(mount):
    """The kernel holds a release back while reads are under way, and reuses the file's address."""
    size = 16 * MIB
    with opened(mount / "file", os.O_CREAT | os.O_WRONLY) as fd:
        os.ftruncate(fd, size)
    for _ in range(20):
        with opened(mount / "file") as old:
            fcntl.flock(old, fcntl.LOCK_EX)
            os.posix_fadvise(old, 0, 0, os.POSIX_FADV_DONTNEED)
            for offset in range(0, size, MIB):
                os.posix_fadvise(old, offset, MIB, os.POSIX_FADV_WILLNEED)
        with opened(mount / "file") as new:
            fcntl.flock(new, fcntl.LOCK_EX)
            os.pread(new, size, 0)
            assert not is_free(mount / "file", "flock")
