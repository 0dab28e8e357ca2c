"""fallocate() and the space that is free."""

import errno
import os

import pytest

from mounting import KEEP_SIZE, MIB, fails_with, fallocate, opened


@pytest.mark.parametrize("mode", [0, KEEP_SIZE])
def test_an_allocation_that_cannot_fit_is_refused(make_store, mode):
    store = make_store("local")
    store.run("resize", "8M")
    mount = store.mount()
    with opened(mount / "file", os.O_CREAT | os.O_RDWR) as fd:
        with fails_with(errno.ENOSPC):
            fallocate(fd, mode, 0, 9 * MIB)
        assert os.fstat(fd).st_size == 0
        os.write(fd, os.urandom(6 * MIB))
        os.fsync(fd)
        fallocate(fd, mode, 0, 7 * MIB + 1)
        assert os.fstat(fd).st_size == (6 * MIB if mode == KEEP_SIZE else 7 * MIB + 1)
