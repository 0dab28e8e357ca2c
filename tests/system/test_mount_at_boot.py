"""A mount that is started before the nodes waits for them, for as long as its timeout."""

import os
import subprocess
import time

import pytest

from harness import PATIENCE, ROOT, VARVE, mounts_under
from marks import needs_root

HELPER = ROOT / "cluster/mount.varve"


def start_helper(store, point, *options):
    """Runs mount.varve as mount(8) does."""
    point.mkdir()
    process = subprocess.Popen(
        [HELPER, store.name, point, "-o", ",".join([f"key={store.key_file}", "_netdev", *options])],
        env=store.env | {"PATH": f"{VARVE.parent}:{os.environ['PATH']}"},
        stderr=subprocess.PIPE, text=True)
    store.scope.processes.append(process)
    return process


@needs_root
def test_mounts_wait_for_nodes_that_start_later(cluster, tmp_path):
    cluster.run("mkdir", "/made")
    cluster.run("snapshot", "create", "then")
    cluster.settle()
    cluster.down()
    waiting = {name: start_helper(cluster, tmp_path / name, *options) for name, options in
               [("timed", ["timeout=2m"]), ("endless", ["timeout=0"]), ("plain", [])]}
    waiting["command"] = cluster.spawn("mount", "--timeout=2m", tmp_path / "command")
    past = start_helper(cluster, tmp_path / "past", "timeout=2m", "time=then")
    time.sleep(2)
    assert all(process.poll() is None for process in [past, *waiting.values()])

    cluster.start(3)  # the past needs no quorum
    assert past.wait(PATIENCE) == 0, past.stderr.read()
    cluster.up()
    for name, process in waiting.items():
        assert process.wait(PATIENCE) == 0, name
    for name in "past", *waiting:
        assert os.listdir(tmp_path / name) == ["made"]
        cluster.run("unmount", tmp_path / name)


@pytest.mark.parametrize("access", ["rw", "ro"])
def test_a_mount_gives_up_at_its_timeout_and_says_why(make_cluster, tmp_path, access):
    cluster = make_cluster(1)
    cluster.down()
    began = time.monotonic()
    error = cluster.fails("mount", "-o", f"{access},timeout=2s", tmp_path / "mnt")
    assert time.monotonic() - began >= 2
    assert cluster.address(1) in error and "Connection refused" in error
    assert not mounts_under(tmp_path)


@pytest.mark.parametrize("access", ["rw", "ro"])
def test_a_mount_with_a_wrong_key_does_not_wait(shared_cluster, varve, scope, tmp_path, access):
    varve.run("init", "other", "a=127.0.0.1:7400")
    stranger = shared_cluster.via(key_file=tmp_path / "other/admin.key", scope=scope)
    assert "key" in stranger.fails("mount", "-o", f"{access},timeout=0", tmp_path / "mnt")
