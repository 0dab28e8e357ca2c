"""However a mount ends or fails, its callers get a proper errno and its exit status is true."""

import contextlib
import errno
import fcntl
import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from harness import PATIENCE, is_running, mounts_under, wait_until
from marks import needs_root, on_cluster, on_local
from mounting import MIB, commit, fails_with, opened, run


@pytest.fixture
def program(scope):
    """Starts a Python script that the test talks to in lines."""
    def start(script, *arguments, prefix=()):
        process = subprocess.Popen([*prefix, sys.executable, "-uc", script, *arguments], text=True,
                                   bufsize=1, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        scope.processes.append(process)
        return process
    return start


def waits_in(pid, function):
    """Whether a thread of the process sleeps in that function of the kernel."""
    with contextlib.suppress(FileNotFoundError, ProcessLookupError):
        return any(function in (task / "wchan").read_text()
                   for task in Path(f"/proc/{pid}/task").iterdir())
    return False


# A container's copy of other tests' mounts would keep those alive, so it drops them.
CONTAINER = """
import subprocess, sys
for line in open("/proc/self/mounts").readlines():
    point, kind = line.split()[1:3]
    if kind == "fuse.varve" and point != sys.argv[1]:
        point = point.encode().decode("unicode_escape").encode("latin-1")
        subprocess.run(["umount", "-cil", point])
with open(sys.argv[1] + "/file", "w") as file:
    file.write(input("open\\n"))
"""
PRIVATE = ["unshare", "--mount", "--propagation", "private"]


@needs_root
@on_local
def test_unmount_leaves_a_container_time_to_finish_writing(store, program):
    mount = store.mount()
    container = program(CONTAINER, mount, prefix=PRIVATE)
    assert container.stdout.readline() == "open\n"
    assert "open for writing" in store.fails("unmount", "--wait", "3s", mount)
    container.communicate("late\n", timeout=PATIENCE)
    assert container.returncode == 0 and mount.process.wait(PATIENCE) == 0
    assert store.out("cat", "file") == "late"


@on_local
def test_sigterm_keeps_what_was_stored_in_a_mapping(store, program):
    mount = store.mount()
    (mount / "file").write_bytes(b"old")
    mapper = program("import mmap, os, sys; m = mmap.mmap(os.open(sys.argv[1], os.O_RDWR), 3); "
                     "m[:] = b'new'; input('stored\\n')", mount / "file")
    assert mapper.stdout.readline() == "stored\n"
    mount.process.terminate()
    assert mount.process.wait(PATIENCE) == 0
    assert store.out("cat", "file") == "new"


MAPPER = """
import mmap, os, sys
fd = os.open(sys.argv[1], os.O_RDWR)
mapping = mmap.mmap(fd, 3)
mapping[:] = b"new"
if sys.argv[2] == "closed":
    os.close(fd)
input("stored\\n")
"""


@needs_root
@on_local
@pytest.mark.parametrize("flags, descriptor", [("-f", "closed"), ("-fl", "open")])
def test_a_forced_unmount_owns_up_to_a_mapping(store, program, flags, descriptor):
    mount = store.mount()
    (mount / "file").write_bytes(b"old")
    assert program(MAPPER, mount / "file", descriptor).stdout.readline() == "stored\n"
    (mount / "other").write_text("kept")
    subprocess.run(["umount", flags, mount], timeout=PATIENCE, check=False)
    assert mount.process.wait(PATIENCE) == 1
    assert f"{mount}/file was open" in mount.log.read_text()
    assert store.out("cat", "other") == "kept"


@needs_root
@on_local
def test_a_forced_unmount_with_only_plain_writers_loses_nothing(store, program):
    mount = store.mount()
    writer = program("import sys; f = open(sys.argv[1], 'wb', 0); f.write(b'kept'); "
                     "input('written\\n')", mount / "file")
    assert writer.stdout.readline() == "written\n"
    run("umount", "-fl", mount)
    assert mount.process.wait(PATIENCE) == 0
    assert store.out("cat", "file") == "kept"


WAITER = """
import fcntl, os, sys
fd = os.open(sys.argv[1], os.O_RDWR)
try:
    print("asking")
    getattr(fcntl, sys.argv[2])(fd, fcntl.LOCK_EX)
except OSError as error:
    print(error.errno)
"""


@on_cluster
@pytest.mark.parametrize("call", ["flock", "lockf"])
def test_a_wait_for_a_lock_ends_with_a_proper_errno(store, program, call):
    a, b = store.mount(), store.mount()
    with opened(b / "file", os.O_CREAT | os.O_RDWR) as fd:
        getattr(fcntl, call)(fd, fcntl.LOCK_EX)
        waiter = program(WAITER, a / "file", call)
        assert waiter.stdout.readline() == "asking\n"
        wait_until(lambda: waits_in(waiter.pid, "request_wait_answer"), "the wait")
        os.stat(a / "file")
        a.process.terminate()
        assert int(waiter.stdout.readline()) in (errno.ENOTCONN, errno.ECONNABORTED)
        assert a.process.wait(PATIENCE) == 0


READER = """
import os, sys
fd = os.open(sys.argv[1], os.O_RDONLY)
input("open\\n")
try:
    os.read(fd, 1)
except OSError as error:
    print(error.errno)
"""


def child_of(pid):
    for status in Path("/proc").glob("[0-9]*/status"):
        with contextlib.suppress(FileNotFoundError, ProcessLookupError):
            if f"\nPPid:\t{pid}\n" in status.read_text():
                return int(status.parent.name)
    raise AssertionError(f"process {pid} has no child")


def has_stuck_thread(pid):
    return any("State:\tD" in (task / "status").read_text()
               for task in Path(f"/proc/{pid}/task").iterdir())


@needs_root
@pytest.mark.parametrize("watchdog_too", [False, True])
def test_sigkill_frees_a_mount_that_waits_for_its_own_caller(make_cluster, program, watchdog_too):
    """A reader has a page locked and waits for the mount, whose thread waits to drop that page."""
    cluster = make_cluster(1, lock_timeout="5m")
    a, b = cluster.mount("-o", "timeout=0"), cluster.mount()
    (b / "file").write_bytes(bytes(MIB))
    reader = program(READER, a / "file")
    assert reader.stdout.readline() == "open\n"
    a.process.send_signal(signal.SIGSTOP)
    for _ in range(2):
        os.utime(b / "file")
        commit(b)
    cluster.signal(1, signal.SIGSTOP)
    reader.stdin.write("\n")
    wait_until(lambda: waits_in(reader.pid, "folio_wait"), "the reader to lock its page")
    a.process.send_signal(signal.SIGCONT)
    wait_until(lambda: waits_in(a.process.pid, "folio_") and has_stuck_thread(a.process.pid),
               "the mount to wait for the page")

    if watchdog_too:
        watchdog = child_of(a.process.pid)
        os.kill(watchdog, signal.SIGKILL)
        wait_until(lambda: not is_running(watchdog), "the watchdog to end")
    a.process.kill()
    if not watchdog_too:
        wait_until(lambda: not is_running(a.process.pid), "the mount to end", timeout=20)
    assert "had died" in cluster.fails("unmount", a)
    assert int(reader.stdout.readline()) in (errno.ENOTCONN, errno.ECONNABORTED, errno.EIO)
    assert a.process.wait(PATIENCE) == -signal.SIGKILL and not mounts_under(a.path)


@pytest.mark.parametrize("kind", ["cluster", "disk"])
def test_writing_resumes_once_there_is_room_and_fsync_reports_the_loss(make_store, kind, rng):
    with make_store(kind, "--size", "2M").mount() as mount:
        (mount / "ballast").write_bytes(rng.randbytes(MIB))
        fd = os.open(mount / "log", os.O_CREAT | os.O_RDWR)
        for _ in range(3):
            with fails_with(errno.ENOSPC):
                for _ in range(5000):
                    os.write(fd, rng.randbytes(65536))
        (mount / "ballast").unlink()
        at = os.lseek(fd, 0, os.SEEK_CUR)
        assert os.write(fd, b"logged ") == 7 and os.write(fd, b"again") == 5
        with fails_with(errno.ENOSPC):
            os.fsync(fd)
        os.fsync(fd)
        os.close(fd)
        with opened(mount / "log") as fd:
            assert os.pread(fd, 100, at) == b"logged again"


def test_a_mount_point_can_be_examined_with_no_node_in_reach(make_cluster, tmp_path):
    cluster = make_cluster(1)
    other = cluster.via(volume="other")
    other.run("create")
    plain, tagged = (store.mount("-o", "timeout=0", path=tmp_path / "parent" / name)
                     for store, name in ((cluster, "plain"), (other, "tagged")))
    os.setxattr(tagged, "user.tag", b"value")
    commit(tagged)
    size = os.statvfs(plain).f_blocks
    cluster.kill(1)
    assert "tagged" in run("ls", "-l", tmp_path / "parent", timeout=20)
    assert int(run("stat", "-f", "-c", "%b", plain, timeout=20)) == size
    assert os.listxattr(plain) == []
