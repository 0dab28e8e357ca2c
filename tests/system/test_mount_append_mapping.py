"""Mapping a file that is open for appending."""

import mmap
import os
import re

import pytest

from marks import on_local

KERNEL = tuple(map(int, re.match(r"(\d+)\.(\d+)", os.uname().release).groups()))


@pytest.mark.skipif(KERNEL < (6, 6), reason="older kernels map no file that bypasses their cache")
@on_local
def test_a_file_that_is_open_for_appending_can_be_mapped(mount):
    with open(mount / "log", "a+b", buffering=0) as file:
        file.write(b"first")
        with mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as mapping:
            assert mapping[:] == b"first"
            file.write(b" second")
            with mmap.mmap(file.fileno(), 0) as longer:
                assert longer[:] == b"first second"
                longer[:5] = b"FIRST"
                file.write(b" third")
                assert mapping[:] == b"FIRST"
    assert (mount / "log").read_bytes() == b"FIRST second third"
