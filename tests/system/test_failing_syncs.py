"""Syncs that fail for a while. Service resumes by itself, and nothing rests on a failed sync."""

import errno
import os

import pytest

from faulty import Switches
from harness import wait_until
from mounting import opened

MIB = 2**20


def spoil_packs(home, sizes):
    """Zeroes what the packs have gained since `sizes`, as when the kernel drops dirty pages."""
    for pack in home.rglob("*.pack"):
        with pack.open("r+b") as file:
            start = sizes.get(pack, 0)
            os.pwrite(file.fileno(), bytes(pack.stat().st_size - start), start)


@pytest.fixture
def switches(scope, monkeypatch):
    """Every process that the test starts obeys these."""
    switches = Switches(scope)
    for name, value in switches.env.items():
        monkeypatch.setenv(name, value)
    return switches


@pytest.mark.parametrize("part", [".pack", "/packs", "/index", "/raft/"])
def test_a_cluster_outlives_failing_syncs_on_every_node(switches, make_cluster, tmp_path, rng,
                                                        part):
    cluster = make_cluster(log_compaction_size="256KiB")
    cluster("mkdir", "/first")
    cluster.down()
    cluster.up()
    cluster.settle()
    (tmp_path / "noise").write_bytes(data := rng.randbytes(3 * MIB))

    switches.fail_syncs(errno.EIO, part)
    writer = cluster.spawn("import", tmp_path / "noise", "/noise")
    wait_until(lambda: sum("Input/output" in cluster.log(node) for node in cluster.nodes) >= 2,
               "a majority to meet the fault")
    wait_until(lambda: cluster.run("status", "--check", check=False).returncode != 0, "bad health")
    switches.fail_syncs(0)

    assert writer.wait(120) == 0
    wait_until(lambda: not cluster.status()["problems"], "good health")
    for node in cluster.nodes:
        cluster.kill(node)
    cluster.up()
    assert cluster.out("cat", "/noise", text=False) == data
    cluster.settle()
    assert cluster.json("check")["unchecked"] == 0


def test_bytes_whose_sync_failed_are_written_again(switches, make_cluster, tmp_path, rng):
    cluster = make_cluster(1, log_compaction_size="256KiB")
    cluster("mkdir", "/first")
    cluster.down()
    sizes = {pack: pack.stat().st_size for pack in cluster.home(1).rglob("*.pack")}
    cluster.up()
    (tmp_path / "noise").write_bytes(data := rng.randbytes(3 * MIB))

    switches.fail_syncs(errno.EIO, ".pack")
    writer = cluster.spawn("import", tmp_path / "noise", "/noise")
    wait_until(lambda: "cannot sync a pack" in cluster.log(1), "the fault")
    spoil_packs(cluster.home(1), sizes)
    switches.fail_syncs(0)

    assert writer.wait(120) == 0
    cluster.down()
    cluster.up()
    assert cluster.out("cat", "/noise", text=False) == data
    cluster("check")


def test_a_commit_syncs_the_directory_of_the_index(switches, make_store):
    """LevelDB may have started a new log file for it, whose name a power cut would take."""
    mount = make_store("local").mount()
    with opened(mount.path, os.O_RDONLY) as root:
        switches.fail_syncs(errno.EIO, "/index$")
        (mount / "directory").mkdir()
        with pytest.raises(OSError):
            os.fsync(root)
