"""What one mount's kernel has cached never overrides what another mount has done since."""

import contextlib
import ctypes
import errno
import fcntl
import mmap
import os
import platform
import sqlite3
import stat
import struct
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import harness
import old_release
from harness import PATIENCE, wait_until
from marks import needs_root
from mounting import KEEP_SIZE, MIB, PUNCH_HOLE, as_nobody, commit, fallocate, libc, opened, run

PAGE = mmap.PAGESIZE
BAD_ADDRESS = PAGE  # nothing is ever mapped there
# CAP_NET_RAW, permitted and effective.
CAPABILITY = struct.pack("<5I", 0x02000001, 1 << 13, 0, 0, 0)


@pytest.fixture
def pair(make_store):
    store = make_store("cluster")
    options = ["-o", "allow_other"] if os.geteuid() == 0 else []
    return store.mount(*options), store.mount(*options)


def append(path, data):
    with open(path, "ab", buffering=0) as file:
        file.write(data)
        os.fsync(file.fileno())


def write_from(fd, address):
    """Returns the count, or minus the errno."""
    count = libc.write(fd, ctypes.c_void_p(address), ctypes.c_size_t(PAGE))
    return count if count >= 0 else -ctypes.get_errno()


def aio_write_from(fd, address):
    """The same through the kernel's asynchronous I/O."""
    setup, destroy, submit, get_events = {"x86_64": (206, 207, 209, 208)}.get(
        platform.machine(), (0, 1, 2, 4))
    context, event = ctypes.c_ulong(), (ctypes.c_int64 * 4)()
    one, none = ctypes.c_long(1), ctypes.c_long(0)
    block = ctypes.create_string_buffer(
        struct.pack("QIIHhIQQqQII", 0, 0, 0, 1, 0, fd, address, PAGE, 0, 0, 0, 0))
    assert libc.syscall(setup, one, ctypes.byref(context)) == 0
    assert libc.syscall(submit, context, one, (ctypes.c_void_p * 1)(ctypes.addressof(block))) == 1
    assert libc.syscall(get_events, context, one, one, event, none) == 1
    libc.syscall(destroy, context)
    return event[2]


@pytest.mark.parametrize("write, flags, later_flags", [
    (write_from, os.O_DIRECT, 0),
    (write_from, 0, os.O_DIRECT),
    (aio_write_from, os.O_DIRECT | os.O_APPEND, 0),
])
def test_a_failed_direct_write_cuts_nothing_off(pair, rng, write, flags, later_flags):
    a, b = pair
    data = rng.randbytes(100_000)
    with opened(a / "file", os.O_CREAT | os.O_WRONLY | flags) as fd:
        fcntl.fcntl(fd, fcntl.F_SETFL, flags | later_flags)
        with open(b / "file", "ab") as file:
            file.write(data)
        assert write(fd, BAD_ADDRESS) == -errno.EFAULT
    assert (b / "file").read_bytes() == data


def test_an_append_that_finds_no_room_cuts_nothing_off(make_store, rng):
    store = make_store("cluster", "--size", "100K")
    a, b = store.mount(), store.mount()
    data = rng.randbytes(100_000)
    page = mmap.mmap(-1, PAGE)
    with opened(a / "file", os.O_CREAT | os.O_WRONLY | os.O_APPEND | os.O_DIRECT) as fd:
        append(b / "file", data)
        address = ctypes.addressof(ctypes.c_char.from_buffer(page))
        assert aio_write_from(fd, address) == -errno.ENOSPC
    assert (b / "file").read_bytes() == data


def test_a_program_can_truncate_to_the_size_that_its_kernel_has_cached(pair):
    a, b = pair
    with opened(a / "file", os.O_CREAT | os.O_WRONLY | os.O_DIRECT) as fd:
        with open(b / "file", "ab") as file:
            file.write(b"unwanted")
        os.ftruncate(fd, 0)
    assert (b / "file").read_bytes() == b""


@needs_root
def test_a_mount_that_cannot_see_its_caller_cuts_nothing_off(make_store, rng):
    store = make_store("cluster")
    a, b = store.mount(prefix=["unshare", "--pid", "--kill-child"]), store.mount()
    data = rng.randbytes(100_000)
    with opened(a / "file", os.O_CREAT | os.O_WRONLY | os.O_DIRECT) as fd:
        with open(b / "file", "ab") as file:
            file.write(data)
        assert write_from(fd, BAD_ADDRESS) == -errno.EFAULT
        assert (b / "file").read_bytes() == data
        os.fstat(fd)
        os.ftruncate(fd, 10)
    assert (b / "file").read_bytes() == data[:10]


# It runs in the mount's pid namespace, and gives its child the number that it is told.
NAMESAKE = """
import os, sys
with open("/proc/sys/kernel/ns_last_pid", "w") as file:
    file.write(str(int(sys.argv[2]) - 1))
if os.fork() == 0:
    assert os.getpid() == int(sys.argv[2])
    os.ftruncate(os.open(sys.argv[1], os.O_WRONLY), 4)
else:
    assert os.wait()[1] == 0
"""


@needs_root
def test_a_truncation_is_not_judged_by_a_namesake_in_another_pid_namespace(make_store, scope):
    mount = make_store("local").mount(prefix=["unshare", "--pid", "--kill-child"])
    (mount / "file").write_text("keptcut")
    writer = subprocess.Popen(["yes"], stdout=subprocess.PIPE)
    scope.processes.append(writer)
    wait_until(lambda: "pipe_write" in Path(f"/proc/{writer.pid}/wchan").read_text(), "a full pipe")
    run("nsenter", f"--pid=/proc/{mount.process.pid}/ns/pid_for_children",
        sys.executable, "-c", NAMESAKE, mount / "file", writer.pid)
    assert (mount / "file").read_text() == "kept"


def test_truncating_a_path_spares_an_open_file_that_has_been_renamed(pair):
    a, b = pair
    (a / "log").write_text("rotated")
    with opened(a / "log"):
        (b / "log").rename(b / "log.1")
        (b / "log").write_text("new")
        os.truncate(a / "log", 0)
    assert [(b / name).read_text() for name in ("log.1", "log")] == ["rotated", ""]


CHANGES = {
    "write": (0, lambda fd: os.write(fd, b"more")),
    "append": (os.O_APPEND, lambda fd: os.write(fd, b"more")),
    "truncate": (0, lambda fd: os.ftruncate(fd, 1)),
    "allocate": (0, lambda fd: fallocate(fd, 0, 0, 100)),
    "punch": (0, lambda fd: fallocate(fd, PUNCH_HOLE | KEEP_SIZE, 0, 1)),
    "copy": (0, lambda fd: os.copy_file_range(fd, fd, 1, 0, 2)),
}


def check_changes_by_nobody(a, b, cached, actual, after):
    for name, (flags, change) in CHANGES.items():
        (a / name).write_text("program")
        (a / name).chmod(cached)
        with opened(a / name, os.O_RDWR | flags) as fd:
            os.fstat(fd)
            (b / name).chmod(actual)
            as_nobody("/", lambda: change(fd))
        with opened(b / name) as fd:
            assert stat.S_IMODE(os.fstat(fd).st_mode) == after, name


@needs_root
@pytest.mark.parametrize("cached, actual, after", [(0o4777, 0o600, 0o600), (0o777, 0o6775, 0o775)])
def test_a_change_drops_privileges_from_the_newest_mode(pair, cached, actual, after):
    check_changes_by_nobody(*pair, cached, actual, after)


@needs_root
@pytest.mark.skipif(not old_release.is_available(), reason="needs the repository's history")
@pytest.mark.time_limit(900)
def test_a_mount_drops_privileges_for_a_leader_that_cannot(make_cluster, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(harness, "VARVE", old_release.binary())
        cluster = make_cluster(1)
    a, b = (cluster.via().mount("-o", "allow_other") for _ in range(2))
    check_changes_by_nobody(a, b, 0o4777, 0o6775, 0o775)


@needs_root
def test_a_change_of_owner_drops_privileges_from_the_newest_mode(pair):
    a, b = pair
    with opened(a / "file", os.O_CREAT | os.O_RDWR) as fd:
        for cached, actual, after in (0o4777, 0o600, 0o600), (0o777, 0o6775, 0o775):
            os.fchmod(fd, cached)
            (b / "file").chmod(actual)
            os.fchown(fd, 7, 7)
            assert stat.S_IMODE(os.fstat(fd).st_mode) == after


@needs_root
def test_root_s_change_drops_capabilities_and_keeps_the_mode(pair):
    a, b = pair
    for name, (flags, change) in CHANGES.items():
        with opened(a / name, os.O_CREAT | os.O_RDWR | flags) as fd:
            os.write(fd, b"program")
            os.fsync(fd)
            os.setxattr(b / name, "security.capability", CAPABILITY)
            change(fd)
            os.fchmod(fd, 0o4755)
            change(fd)
        with opened(b / name) as fd:
            assert os.listxattr(fd) == [], name
            assert stat.S_IMODE(os.fstat(fd).st_mode) == 0o4755, name


def sent(fd):
    with open(os.memfd_create("copy"), "rb") as copy:
        return os.pread(copy.fileno(), os.sendfile(copy.fileno(), fd, 0, MIB), 0)


@pytest.mark.parametrize("call", [fcntl.flock, fcntl.lockf])
def test_a_lock_brings_the_size_that_sendfile_and_its_kin_go_by(pair, rng, call):
    a, b = pair
    content = b""
    with opened(a / "file", os.O_CREAT | os.O_RDWR) as mine, \
            opened(b / "file", os.O_RDWR) as theirs, \
            opened(a / "copy", os.O_CREAT | os.O_RDWR) as copy:
        for size in 10, 5000, 70_000, 100, 200:
            content = (content + rng.randbytes(size))[:size]
            call(theirs, fcntl.LOCK_EX)
            os.pwrite(theirs, content, 0)
            os.ftruncate(theirs, size)
            call(theirs, fcntl.LOCK_UN)
            call(mine, fcntl.LOCK_EX)
            assert os.copy_file_range(mine, copy, MIB, 0, 0) == size
            assert sent(mine) == content
            call(mine, fcntl.LOCK_UN)


def test_sendfile_sees_a_committed_append_without_a_lock(pair):
    a, b = pair
    (a / "file").write_bytes(b"old")
    with opened(a / "file") as fd:
        assert sent(fd) == b"old"
        append(b / "file", b"new" * 3000)
        wait_until(lambda: sent(fd) == b"old" + b"new" * 3000, "the append", timeout=20)


def test_an_append_of_as_many_pages_as_promised_stays_whole(pair):
    def log(top, letter):
        page = mmap.mmap(-1, PAGE)
        page[:10] = letter * 10
        with opened(top / "log", os.O_CREAT | os.O_WRONLY | os.O_APPEND) as fd:
            for _ in range(20):
                assert os.writev(fd, [memoryview(page)[:10]] * 256) == 2560

    with ThreadPoolExecutor() as pool:
        list(pool.map(log, pair, [b"a", b"b"]))
    data = (pair[0] / "log").read_bytes()
    records = [data[at:at + 2560] for at in range(0, len(data), 2560)]
    assert sorted(records) == [b"a" * 2560] * 20 + [b"b" * 2560] * 20


INSERTER = """
import sqlite3, sys
database = sqlite3.connect(sys.argv[1], isolation_level=None, timeout=100)
for line in sys.stdin:
    while True:
        try:
            database.execute("pragma synchronous = normal")
            database.execute("insert into rows values (?)", [line])
            break
        except sqlite3.OperationalError as error:
            assert "locking protocol" in str(error)
    print("inserted", flush=True)
"""


def query(path, *statements):
    with contextlib.closing(sqlite3.connect(path, isolation_level=None)) as database:
        return [database.execute(statement).fetchone() for statement in statements]


def test_a_database_in_wal_mode_is_open_on_one_mount_at_a_time(pair, scope):
    a, b = pair
    query(a / "db", "pragma journal_mode = wal", "create table rows (who)")
    first, second = (subprocess.Popen([sys.executable, "-c", INSERTER, top / "db"], text=True,
                                      bufsize=1, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
                     for top in pair)
    scope.processes += [first, second]
    first.stdin.write("a\n")
    assert first.stdout.readline() == "inserted\n"
    second.stdin.write("b\n" * 20)
    wait_until(lambda: f"{b}/db-shm" in b.log.read_text(), "the warning", timeout=20)
    assert first.communicate("a\n" * 19, timeout=PATIENCE)[0].count("inserted") == 19
    assert second.communicate(timeout=PATIENCE)[0].count("inserted") == 20
    assert query(a / "db", "pragma integrity_check", "select count(*) from rows") == [
        ("ok",), (40,)]


def test_a_mapping_that_another_mount_writes_to_gets_a_warning(pair):
    a, b = pair
    for name in "shared", "alone":
        (a / name).write_bytes(bytes(PAGE))
    commit(a)
    with contextlib.ExitStack() as stack:
        for path in a / "alone", a / "shared", b / "shared":
            fd = stack.enter_context(opened(path, os.O_RDWR))
            mapping = stack.enter_context(mmap.mmap(fd, PAGE))
            mapping[0] += 1
            mapping.flush()
        wait_until(lambda: f"{a}/shared" in a.log.read_text(), "the warning", timeout=20)
    assert "alone" not in a.log.read_text()
