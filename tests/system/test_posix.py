"""One mount behaves as a local file system does, and keeps to its stated limits."""

import ctypes
import errno
import mmap
import os
import signal
import socket
import stat

import pytest

from marks import needs_root, on_cluster
from mounting import (KEEP_SIZE, MIB, NOBODY, PUNCH_HOLE, RENAME_EXCHANGE, RENAME_NOREPLACE,
                      ZERO_RANGE, as_nobody, commit, fails_with, fallocate, libc, opened, rename2)

pytestmark = on_cluster


def test_an_unlinked_file_stays_usable(mount):
    with opened(mount / "file", os.O_CREAT | os.O_RDWR) as fd:
        os.unlink(mount / "file")
        commit(mount)
        os.write(fd, b"still here")
        os.ftruncate(fd, 5)
        os.fchmod(fd, 0o400)
        commit(mount)
        status = os.fstat(fd)
        assert (status.st_nlink, status.st_size, status.st_mode) == (0, 5, stat.S_IFREG | 0o400)
        assert os.pread(fd, 10, 0) == b"still"
        assert os.listdir(mount) == []


def test_a_removed_directory_or_fifo_can_still_be_asked_about(mount):
    (mount / "directory").mkdir()
    os.mkfifo(mount / "fifo")
    with opened(mount / "directory") as directory, opened(mount / "fifo", os.O_RDWR) as fifo:
        (mount / "directory").rmdir()
        (mount / "fifo").unlink()
        commit(mount)
        assert os.fstat(directory).st_nlink == os.fstat(fifo).st_nlink == 0
        assert os.listdir(directory) == []


def test_deleting_while_listing_shows_each_entry_once(mount):
    names = [f"entry-{number}" for number in range(20000)]
    for name in names:
        os.mknod(mount / name)
    seen = []
    with os.scandir(mount) as entries:
        for entry in entries:
            seen.append(entry.name)
            os.unlink(entry.path)
    assert sorted(seen) == sorted(names) and os.listdir(mount) == []


def test_a_position_in_a_directory_survives_deletion(mount):
    libc.opendir.restype = libc.readdir64.restype = ctypes.c_void_p
    libc.telldir.restype = ctypes.c_long

    def read(count):
        name_offset = 19
        return [ctypes.string_at(libc.readdir64(stream) + name_offset) for _ in range(count)]

    for number in range(400):
        os.mknod(mount / f"{number:03}")
    stream = ctypes.c_void_p(libc.opendir(os.fsencode(mount)))
    before = read(50)
    position = libc.telldir(stream)
    after = read(300)
    for name in before[2:]:
        os.unlink(mount / name.decode())
    libc.seekdir(stream, ctypes.c_long(position))
    assert read(300) == after
    libc.rewinddir(stream)
    assert read(3) == [b".", b"..", after[0]]
    libc.closedir(stream)


def test_a_listing_does_not_bring_back_what_has_changed_since_the_open(mount):
    for name in ("grown", "removed"):
        (mount / name).touch()
    with opened(mount) as directory:
        (mount / "grown").write_text("longer")
        assert sorted(os.listdir(directory)) == ["grown", "removed"]
        assert (mount / "grown").stat().st_size == 6
    with opened(mount) as directory:
        (mount / "removed").unlink()
        assert os.listdir(directory) == ["grown"]


def test_rename_can_refuse_to_replace_and_can_exchange(mount):
    (mount / "file").write_text("file")
    (mount / "directory").mkdir()
    with fails_with(errno.EEXIST):
        rename2(mount / "file", mount / "directory", RENAME_NOREPLACE)
    rename2(mount / "file", mount / "directory", RENAME_EXCHANGE)
    assert (mount / "directory").read_text() == "file" and os.listdir(mount / "file") == []


def test_special_files_work(mount, monkeypatch):
    monkeypatch.chdir(mount)
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as server, \
            socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as client:
        server.bind("socket")
        client.sendto(b"hello", "socket")
        assert server.recv(10) == b"hello"
    assert stat.S_ISSOCK(os.lstat("socket").st_mode)


@pytest.mark.parametrize("seconds", [-2**63 + 1, -1, 2**63 - 2])
def test_times_keep_their_nanoseconds_over_the_whole_range(store, seconds):
    nanoseconds = seconds * 10**9 + 123456789
    with store.mount() as mount:
        (mount / "file").touch()
        os.utime(mount / "file", ns=(nanoseconds, nanoseconds + 1))
    with store.mount() as mount:
        status = (mount / "file").stat()
        assert (status.st_atime_ns, status.st_mtime_ns) == (nanoseconds, nanoseconds + 1)


def test_holes_can_be_punched_and_allocating_never_shrinks(mount):
    with opened(mount / "file", os.O_CREAT | os.O_RDWR) as fd:
        os.write(fd, b"x" * 3 * MIB)
        fallocate(fd, PUNCH_HOLE | KEEP_SIZE, MIB, MIB)
        fallocate(fd, 0, 0, 10)
        assert (os.fstat(fd).st_size, os.fstat(fd).st_blocks) == (3 * MIB, 2 * MIB // 512)
        assert os.lseek(fd, 0, os.SEEK_HOLE) == MIB
        assert os.lseek(fd, MIB, os.SEEK_DATA) == 2 * MIB
        fallocate(fd, ZERO_RANGE, 3 * MIB - 1, 2)
        fallocate(fd, 0, 0, 4 * MIB)
    assert (mount / "file").read_bytes() == (
        b"x" * MIB + bytes(MIB) + b"x" * (MIB - 1) + bytes(MIB + 1))


def test_a_shared_mapping_reaches_the_store(store, rng):
    data = rng.randbytes(MIB + 7)
    with store.mount() as mount, opened(mount / "file", os.O_CREAT | os.O_RDWR) as fd:
        os.ftruncate(fd, len(data))
        with mmap.mmap(fd, len(data)) as mapping:
            mapping[:] = data
            assert (mount / "file").read_bytes() == data
            mapping[:3] = b"new"
    assert store.out("cat", "file", text=False) == b"new" + data[3:]


def test_a_reader_sees_appends_to_a_page_that_it_has_cached(mount):
    (mount / "log").write_bytes(b"one ")
    with opened(mount / "log") as reader, opened(mount / "log", os.O_WRONLY | os.O_APPEND) as log:
        assert os.read(reader, 100) == b"one "
        os.write(log, b"two")
        assert os.read(reader, 100) == b"two"


def test_reading_ahead_does_not_hide_a_write(mount, rng):
    data = bytearray(rng.randbytes(12 * MIB))
    (mount / "file").write_bytes(data)
    with open(mount / "file", "r+b", buffering=0) as file:
        start = file.read(4 * MIB)
        for offset in range(4 * MIB + 5, len(data), MIB):
            data[offset:offset + 3] = b"new"
            os.pwrite(file.fileno(), b"new", offset)
        assert start + file.read() == data


def test_harmless_signals_cause_no_errors(mount):
    """Python would retry after EINTR, so this calls the C library."""
    previous = signal.signal(signal.SIGALRM, lambda *_: None)
    signal.setitimer(signal.ITIMER_REAL, 0.0002, 0.0002)
    try:
        for number in range(100):
            fd = libc.open(os.fsencode(mount / str(number)), os.O_CREAT | os.O_WRONLY, 0o644)
            assert (libc.write(fd, b"data", 4), libc.fsync(fd), libc.close(fd)) == (4, 0, 0)
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, previous)


def test_names_are_any_bytes_up_to_the_limit(store):
    names = [bytes(byte for byte in range(1, 256) if byte != ord("/")) + b"%", b"...", b" ", b"%41"]
    with store.mount() as mount:
        top = os.fsencode(mount) + b"/"
        for name in names:
            os.mkdir(top + name)
        with fails_with(errno.ENAMETOOLONG):
            os.mkdir(top + b"n" * 256)
        with fails_with(errno.EEXIST):
            os.mkdir(top + b".varve-history")
        with fails_with(errno.EPERM):
            os.rename(top + b"...", top + b".varve-history")
        os.symlink("t" * 4095, mount / ".../link")
        assert os.pathconf(mount, "PC_NAME_MAX") == 255
    with store.mount() as mount:
        assert sorted(os.listdir(os.fsencode(mount))) == sorted(names)
        assert os.readlink(mount / ".../link") == "t" * 4095


def test_a_file_has_a_largest_size(mount):
    limit = 1 << 60
    with opened(mount / "file", os.O_CREAT | os.O_RDWR) as fd:
        assert os.pwrite(fd, b"ab", limit - 1) == 1
        for grow in (lambda: os.pwrite(fd, b"b", limit), lambda: os.ftruncate(fd, limit + 1),
                     lambda: fallocate(fd, 0, limit, 1)):
            with fails_with(errno.EFBIG):
                grow()
        os.fsync(fd)
        assert os.fstat(fd).st_size == limit


def test_a_file_has_a_most_names(mount):
    (mount / "file").touch()
    for number in range(4095):
        os.link(mount / "file", mount / str(number))
    with fails_with(errno.EMLINK):
        os.link(mount / "file", mount / "one more")
    assert (mount / "file").stat().st_nlink == 4096


def test_extended_attributes_and_their_limits(mount):
    file = mount / "file"
    file.touch()
    os.setxattr(file, "user.large", b"\xff" * 65536)
    os.setxattr(file, "user." + "n" * 250, b"")
    for code, name, value, flags in (
            (errno.E2BIG, "user.larger", bytes(65537), 0),
            (errno.ENOSPC, "user.too_much", bytes(65536), 0),
            (errno.ERANGE, "user." + "n" * 251, b"", 0),
            (errno.EEXIST, "user.large", b"", os.XATTR_CREATE),
            (errno.ENODATA, "user.missing", b"", os.XATTR_REPLACE),
            (errno.EOPNOTSUPP, "other.name", b"", 0),
            (errno.EOPNOTSUPP, "system.posix_acl_access", b"\2\0\0\0", 0)):
        with fails_with(code):
            os.setxattr(file, name, value, flags)
    assert os.getxattr(file, "user.large") == b"\xff" * 65536
    os.removexattr(file, "user.large")
    assert os.listxattr(file) == ["user." + "n" * 250]


@needs_root
def test_permissions_hold_for_other_users(store):
    mount = store.mount("-o", "allow_other")
    for name, mode in (("sticky", 0o1777), ("shared", 0o2777)):
        (mount / name).mkdir()
        os.chown(mount / name, 0, 77)
        (mount / name).chmod(mode)
    (mount / "sticky/secret").touch(0o600)
    os.setxattr(mount / "sticky", "trusted.note", b"")

    def work():
        with fails_with(errno.EACCES):
            open("sticky/secret")
        with fails_with(errno.EPERM):
            os.unlink("sticky/secret")
        assert os.listxattr("sticky") == []
        os.mkdir("shared/made")

    as_nobody(mount, work)
    made = (mount / "shared/made").stat()
    assert (made.st_uid, made.st_gid, made.st_mode & stat.S_ISGID) == (NOBODY, 77, stat.S_ISGID)


@needs_root
@pytest.mark.parametrize("flags", [0, os.O_APPEND, os.O_TRUNC, os.O_DIRECT])
def test_writing_takes_away_set_user_id(store, flags):
    mount = store.mount("-o", "allow_other")
    (mount / "program").write_text("#!/bin/sh")
    (mount / "program").chmod(0o6777)

    def work():
        with opened("program", os.O_WRONLY | flags) as fd:
            os.write(fd, b"" if flags == os.O_TRUNC else b"x")

    as_nobody(mount, work)
    assert stat.S_IMODE((mount / "program").stat().st_mode) == 0o777
