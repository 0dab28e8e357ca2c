"""However full the disks are, reading works; if Varve filled them, deleting and pruning help."""

import errno
import itertools
import os
import shutil

import pytest

from harness import Store, wait_until
from marks import needs_root
from mounting import MIB, commit, fails_with, opened, run

pytestmark = needs_root
FILES = 1500


def small_directory(path, size):
    path.mkdir()
    run("mount", "-t", "tmpfs", "-o", f"size={size}", "tmpfs", path)
    return path


def on_small_disks(cluster, size="96m"):
    cluster.down()
    for node in cluster.nodes:
        shutil.rmtree(cluster.home(node) / "data")
        small_directory(cluster.home(node) / "data", size)
    cluster.up()
    return cluster


@pytest.fixture(params=["cluster", "local"])
def small(request, scope):
    if request.param == "cluster":
        return on_small_disks(request.getfixturevalue("cluster"))
    store = Store(scope, "local", small_directory(scope.new_path("disk"), "64m") / "db")
    store.run("create")
    return store


def fits(change, *args):
    """Whether the change succeeds. It may fail only for lack of space."""
    try:
        change(*args)
    except OSError as failure:
        assert failure.errno == errno.ENOSPC
        return False
    return True


def write(path, data):
    with opened(path, os.O_WRONLY | os.O_CREAT) as fd:
        assert os.write(fd, data) == len(data)
        os.fsync(fd)


def fill_through(mount, rng):
    (mount / "bulk").mkdir()
    for number in itertools.count():
        if not fits(write, mount / f"bulk/{number}", rng.randbytes(MIB)):
            return


def take_all_space(directory):
    with fails_with(errno.ENOSPC), \
            opened(directory / "ballast", os.O_WRONLY | os.O_CREAT | os.O_APPEND) as fd:
        while True:
            os.write(fd, bytes(MIB))


def restart(cluster, meanwhile=lambda: None):
    for node in cluster.nodes:
        cluster.kill(node)
    meanwhile()
    for node in cluster.nodes:
        cluster.start(node)


def assert_recovers(store, kept, rng):
    assert store.out("cat", "/kept", text=False) == kept
    store.run("rm", "-r", "/bulk")
    store.run("prune", "--before", "now")
    with store.mount() as mount:
        wait_until(lambda: fits(write, mount / "again", rng.randbytes(MIB)), "space to come back")
        assert (mount / "kept").read_bytes() == kept


def test_a_flood_of_metadata_leaves_room_to_delete(small, rng):
    with small.mount() as mount:
        write(mount / "kept", kept := rng.randbytes(MIB))
        paths = [mount / f"f{number}" for number in range(FILES)]
        for path in paths:
            path.touch()
            os.setxattr(path, "user.weight", rng.randbytes(3000))
        fill_through(mount, rng)
        for mode in range(0o600, 0o611):
            if not all(fits(os.chmod, path, mode) for path in paths):
                break
            commit(mount)
        else:
            pytest.fail("the flood was never refused")
    if small.kind == "cluster":
        restart(small)
    assert_recovers(small, kept, rng)


def test_a_commit_far_larger_than_its_changes_is_refused(make_cluster, rng):
    """Each byte that is written makes a whole chunk new."""
    cluster = on_small_disks(make_cluster(flush_interval="1h"), "128m")
    mount = cluster.mount()
    write(mount / "kept", kept := rng.randbytes(MIB))
    with opened(mount / "large", os.O_WRONLY | os.O_CREAT) as fd:
        for _ in range(50):
            os.write(fd, rng.randbytes(MIB))
            os.fsync(fd)
    (mount / "bulk").mkdir()
    os.rename(mount / "large", mount / "bulk/large")
    commit(mount)
    with fails_with(errno.ENOSPC, errno.EIO), opened(mount / "bulk/large", os.O_WRONLY) as fd:
        for offset in range(0, 50 * MIB, 4096):
            os.pwrite(fd, b"x", offset)
        os.fsync(fd)
    mount.kill()
    cluster.run("prune", "--before", "now")
    assert_recovers(cluster, kept, rng)


def test_reading_survives_restarts_with_no_free_byte(cluster, rng):
    on_small_disks(cluster)
    source = cluster.scope.new_path("source")
    source.write_bytes(kept := rng.randbytes(2 * MIB))
    cluster.run("import", source, "/kept")

    def fill():
        for node in cluster.nodes:
            take_all_space(cluster.home(node) / "data")

    fill()
    for _ in range(3):
        restart(cluster, fill)
        assert cluster.out("cat", "/kept", text=False) == kept
        fill()
    with cluster.mount() as mount:
        assert (mount / "kept").read_bytes() == kept
        assert not fits(os.unlink, mount / "kept")

    applied = max(node["applied"] for node in cluster.status()["nodes"])
    for _ in range(5):
        assert cluster.out("cat", "/kept", text=False) == kept
    assert max(node["applied"] for node in cluster.status()["nodes"]) == applied

    for node in cluster.nodes:
        (cluster.home(node) / "data/ballast").unlink()
    cluster.run("status", "--wait", "100s")
    cluster.run("import", source, "/again")
    cluster.down()
    cluster.up()
    assert cluster.out("cat", "/again", text=False) == kept
    cluster.run("check")


def test_a_local_store_is_read_with_no_free_byte(scope, rng):
    disk = small_directory(scope.new_path("disk"), "64m")
    store = Store(scope, "local", disk / "db")
    store.run("create")
    with store.mount() as mount:
        write(mount / "kept", kept := rng.randbytes(MIB))
    take_all_space(disk)
    assert store.out("cat", "/kept", text=False, env={"TMPDIR": disk}) == kept
    with store.mount() as mount:
        assert (mount / "kept").read_bytes() == kept
        assert not fits(write, mount / "refused", b"x")
        (disk / "ballast").unlink()
        wait_until(lambda: fits(write, mount / "again", b"x"), "writing to resume")
    assert store.out("cat", "/again") == "x"
