"""Positions in directories."""

import ctypes
import errno
import os
import struct

from marks import on_cluster, on_local
from mounting import fails_with, libc, opened


def read_from(fd, position, size=1024):
    """The next few entries, each as its name and the position after it."""
    os.lseek(fd, position, os.SEEK_SET)
    data = ctypes.create_string_buffer(size)
    count = libc.getdents64(fd, data, size)
    if count < 0:
        raise OSError(ctypes.get_errno(), "getdents64")
    entries, at = [], 0
    while at < count:
        after, length = struct.unpack_from("qH", data, at + 8)
        entries.append((ctypes.string_at(ctypes.addressof(data) + at + 19).decode(), after))
        at += length
    return entries


def read_rest(fd, position):
    entries = []
    while more := read_from(fd, entries[-1][1] if entries else position, 32768):
        entries += more
    return entries


def fill(directory, count, length=4):
    for number in range(count):
        os.mknod(directory / f"{number:0{length}}")
    with opened(directory) as fd:
        return read_rest(fd, 0)


@on_local
def test_a_position_stays_good_however_much_is_read(mount, rng):
    fill(mount, 100, length=255)
    with opened(mount) as fd:
        entries = read_rest(fd, 0)
        for _ in range(4500):
            read_from(fd, entries[rng.randrange(20)][1], 32768)
        for index, (_, after) in enumerate(entries[:-1]):
            assert read_from(fd, after)[0] == entries[index + 1]


@on_cluster
def test_a_position_is_good_on_any_descriptor_and_any_mount(store, mount, rng):
    entries = fill(mount, 1300)
    assert len({after for _, after in entries}) == 1302
    other = store.mount()
    for index in (1250, 1301, 1, *rng.sample(range(1302), 5)):
        for where in (mount, other):
            with opened(where) as fd:
                assert read_rest(fd, entries[index][1]) == entries[index + 1:]


@on_local
def test_a_directory_is_emptied_through_a_new_descriptor_for_each_batch(mount):
    names = [name for name, _ in fill(mount, 300)][2:]
    (mount / "!kept").touch()
    seen, position = [], 0
    while True:
        with opened(mount) as fd:
            batch = read_from(fd, position)
        if not batch:
            break
        seen += [name for name, _ in batch]
        position = batch[-1][1]
        for name in set(names) & set(dict(batch)):
            os.unlink(mount / name)
    assert seen == [".", "..", "!kept", *names]


@on_local
def test_after_a_remount_a_position_of_a_removed_name_misses_nothing(store):
    with store.mount() as mount:
        entries = fill(mount, 10)
        name, after = entries.pop(5)
        os.unlink(mount / name)
    with store.mount() as mount, opened(mount) as fd:
        assert read_rest(fd, entries[7][1]) == entries[8:]
        assert read_rest(fd, after) == entries[2:]
        with fails_with(errno.EINVAL):
            read_from(fd, 12345)
