"""Nodes whose disks fill up, on small file systems of their own."""

import errno
import itertools
import os
import shutil

import pytest

from harness import wait_until
from marks import needs_root
from mounting import MIB, commit, fails_with, opened, run

pytestmark = needs_root


@pytest.fixture
def small(cluster):
    """Three nodes, each with its data on 96 MiB."""
    cluster.down()
    for node in cluster.nodes:
        data = cluster.home(node) / "data"
        shutil.rmtree(data)
        data.mkdir()
        run("mount", "-t", "tmpfs", "-o", "size=96m", "tmpfs", data)
    cluster.up()
    return cluster


def fill(cluster, node):
    """Takes every free byte of the node's disk, and returns the file that holds them."""
    ballast = cluster.home(node) / "data/ballast"
    with fails_with(errno.ENOSPC), opened(ballast, os.O_WRONLY | os.O_CREAT) as fd:
        while True:
            os.write(fd, bytes(MIB))
    return ballast


def write(path, data):
    with opened(path, os.O_WRONLY | os.O_CREAT | os.O_TRUNC) as fd:
        assert os.write(fd, data) == len(data)
        os.fsync(fd)


def has_room(path):
    try:
        write(path, os.urandom(MIB))
    except OSError as failure:
        assert failure.errno == errno.ENOSPC
        return False
    return True


def test_writers_get_enospc_until_space_is_freed(small):
    mount = small.mount()
    write(mount / "kept", kept := os.urandom(MIB))
    written = next(number for number in itertools.count() if not has_room(mount / f"f{number}"))
    assert 20 < written < 96
    assert (mount / "kept").read_bytes() == kept

    for path in mount.path.glob("f*"):
        path.unlink()
    commit(mount)
    small.run("prune", "--before", "now")
    wait_until(lambda: has_room(mount / "again"), "the space to come back")
    assert (mount / "kept").read_bytes() == kept


def test_a_full_leader_steps_aside_and_returns(small):
    mount = small.mount()
    full = small.leader()
    ballast = fill(small, full)
    wait_until(lambda: small.status()["leader"] not in (0, full), "another leader")
    write(mount / "file", data := os.urandom(12 * MIB))
    wait_until(lambda: "until it can write" in small.log(full), "a line in the log")
    assert any(f"node {full}" in problem for problem in small.status()["problems"])

    ballast.unlink()
    small.run("status", "--wait", "100s")
    small.settle()
    small.run("leader", "transfer", full)
    assert small.via(full).out("cat", "/file", text=False) == data


def test_all_disks_full(small):
    mount = small.mount()
    write(mount / "kept", kept := os.urandom(MIB))
    ballasts = [fill(small, node) for node in small.nodes]
    wait_until(lambda: len(small.status()["problems"]) >= 3, "the nodes to notice")
    assert not has_room(mount / "refused")
    assert (mount / "kept").read_bytes() == kept
    for ballast in ballasts:
        ballast.unlink()
    wait_until(lambda: has_room(mount / "again"), "writing to resume")
