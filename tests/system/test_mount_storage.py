"""What work through a mount costs in the store."""

import errno
import os
import shutil

import pytest

from marks import on_cluster, on_local
from mounting import MIB, commit, fails_with, opened, run


def size_on_disk(store):
    return int(run("du", "-sb", store.name).split()[0])


@on_local
def test_a_shifted_copy_adds_under_three_percent(store, rng):
    data = rng.randbytes(100 * MIB)
    with store.mount() as mount:
        (mount / "first").write_bytes(data)
    before = size_on_disk(store)
    with store.mount() as mount:
        (mount / "second").write_bytes(b"ab" + data)
    assert before > len(data) and size_on_disk(store) < 1.03 * before
    with store.mount() as mount:
        assert (mount / "second").read_bytes() == b"ab" + data


@on_local
def test_files_copied_in_one_flush_period_make_one_version_of_their_directory(store, tmp_path):
    (tmp_path / "source").mkdir()
    for number in range(100):
        (tmp_path / f"source/{number}").write_text(f"file {number}")
    with store.mount("-o", "flush_interval=1h") as mount:
        run("cp", "-r", tmp_path / "source", mount / "copy")
        assert len(os.listdir(mount / "copy")) == 100
    assert len(store.json("log", "copy")) == 1


def test_a_terabyte_of_hole_costs_next_to_nothing(store):
    before = store.json("df")["stored"]
    with store.mount() as mount:
        run("truncate", "-s", "1T", mount / "sparse")
        with opened(mount / "sparse", os.O_WRONLY) as fd:
            os.pwrite(fd, b"x", 1 << 39)
    assert store.json("df")["stored"] - before < 64 * 1024
    with store.mount() as mount, opened(mount / "sparse") as fd:
        status = os.fstat(fd)
        assert (status.st_size, status.st_blocks) == (1 << 40, 1)
        assert os.pread(fd, 3, (1 << 39) - 1) == b"\0x\0"
        assert os.lseek(fd, 0, os.SEEK_DATA) == 1 << 39
        assert os.lseek(fd, 1 << 39, os.SEEK_HOLE) == (1 << 39) + 1
        with fails_with(errno.ENXIO):
            os.lseek(fd, (1 << 39) + 1, os.SEEK_DATA)


@on_cluster
def test_copy_file_range_moves_no_data(store, rng):
    data = rng.randbytes(16 * MIB)
    with store.mount() as mount:
        (mount / "source").write_bytes(data)
        commit(mount)
        stored = store.json("df")["stored"]
        traffic = bytes_moved(mount)
        with opened(mount / "source") as source, \
                opened(mount / "copy", os.O_CREAT | os.O_WRONLY) as copy:
            while os.copy_file_range(source, copy, len(data)):
                pass
        commit(mount)
        assert bytes_moved(mount) - traffic < MIB
        assert store.json("df")["stored"] - stored < 64 * 1024
        assert (mount / "copy").read_bytes() == data


def bytes_moved(mount):
    """How much the mount's process has read and written, from and to the kernel too."""
    with open(f"/proc/{mount.process.pid}/io") as counts:
        return sum(int(line.split()[1]) for line in counts if line[1:5] == "char")


def test_closing_a_copy_of_a_descriptor_does_not_hide_a_failed_write(make_store, rng):
    with make_store("disk", "--size", "64K").mount() as mount:
        fd = os.open(mount / "large", os.O_CREAT | os.O_WRONLY)
        try:
            os.write(fd, rng.randbytes(128 * 1024))
            with fails_with(errno.ENOSPC):
                os.close(os.dup(fd))  # as a child does when it exits, without looking
            with fails_with(errno.ENOSPC):
                os.close(os.dup(fd))
            with fails_with(errno.ENOSPC):
                os.fsync(fd)
            os.write(fd, b"small")
            os.fsync(fd)
        finally:
            os.close(fd)


@pytest.mark.parametrize("kind", ["cluster", "disk"])
def test_a_full_volume_says_so_and_recovers(make_store, kind, rng):
    with make_store(kind, "--size", "4M").mount() as mount:
        assert shutil.disk_usage(mount).total == 4 * MIB
        with fails_with(errno.ENOSPC):
            (mount / "large").write_bytes(rng.randbytes(8 * MIB))
        assert shutil.disk_usage(mount).free < 2 * MIB
        (mount / "large").unlink()
        commit(mount)
        (mount / "small").write_bytes(bytes(range(256)) * 8192)
        assert (mount / "small").read_bytes() == bytes(range(256)) * 8192
