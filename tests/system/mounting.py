"""What the tests of mounts share."""

import contextlib
import ctypes
import os
import subprocess
import time
import traceback

import pytest

from harness import PATIENCE

MIB = 1 << 20
NOBODY = 65534
RENAME_NOREPLACE, RENAME_EXCHANGE = 1, 2
KEEP_SIZE, PUNCH_HOLE, ZERO_RANGE = 1, 2, 16

libc = ctypes.CDLL(None, use_errno=True)


def checked(result):
    if result != 0:
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))


def rename2(source, target, flags):
    at_cwd = -100
    checked(libc.renameat2(at_cwd, os.fsencode(source), at_cwd, os.fsencode(target), flags))


def fallocate(fd, mode, offset, length):
    checked(libc.fallocate64(fd, mode, ctypes.c_int64(offset), ctypes.c_int64(length)))


@contextlib.contextmanager
def fails_with(*codes):
    with pytest.raises(OSError) as caught:
        yield
    assert caught.value.errno in codes, caught.value


@contextlib.contextmanager
def opened(path, flags=os.O_RDONLY, mode=0o644, **options):
    fd = os.open(path, flags, mode, **options)
    try:
        yield fd
    finally:
        os.close(fd)


def commit(directory):
    """Makes all that went through the mount durable."""
    with opened(directory) as fd:
        os.fsync(fd)


def moment(mount):
    """Commits, and returns a spelling of the time just after."""
    commit(mount)
    now = time.time_ns()
    return f"@{now // 10**9}.{now % 10**9:09}"


def run(*command, **options):
    """Runs a program that must succeed, and returns all that it printed."""
    result = subprocess.run(list(map(str, command)), stdout=subprocess.PIPE, text=True,
                            stderr=subprocess.STDOUT, **{"timeout": PATIENCE} | options)
    assert result.returncode == 0, f"{command}:\n{result.stdout[-4000:]}"
    return result.stdout


def as_nobody(directory, work):
    """Runs `work` in a process of an ordinary user, in `directory`. Its assertions count."""
    child = os.fork()
    if child == 0:
        try:
            os.chdir(directory)
            os.setgroups([])
            os.setgid(NOBODY)
            os.setuid(NOBODY)
            work()
            os._exit(0)
        except BaseException:
            traceback.print_exc()
            os._exit(1)
    assert os.waitpid(child, 0)[1] == 0
