"""Nodes that the log has left behind. tests/bench/catchup.py does the same at full size."""

import shutil
import threading

import pytest

from harness import wait_until

MIB = 2**20


@pytest.fixture
def cluster(make_cluster):
    return make_cluster(log_compaction_size="256KiB")


def pack_bytes(cluster, node):
    sizes = []
    for path in cluster.home(node).rglob("*.pack"):
        try:
            sizes.append(path.stat().st_size)
        except FileNotFoundError:
            pass
    return sum(sizes)


def import_noise(cluster, tmp_path, rng, name, size):
    data = rng.randbytes(size)
    (tmp_path / name).write_bytes(data)
    cluster("import", tmp_path / name, f"/{name}")
    return data


def assert_serves_alone(cluster, node, path, data):
    """All nodes are whole, and this one has the file with no help."""
    cluster.settle()
    assert cluster.json("check")["unchecked"] == 0
    moment = cluster.json("log", path)[0]["time"]
    for other in set(cluster.nodes) - {node}:
        cluster.kill(other)
    assert cluster.via(node).out("cat", "-t", moment, path, text=False) == data


@pytest.mark.threads
@pytest.mark.parametrize("emptied", [False, True])
def test_a_node_catches_up_under_writes_and_interruptions(cluster, tmp_path, rng, emptied):
    node = cluster.followers()[0]
    cluster.stop(node)
    if emptied:
        shutil.rmtree(cluster.home(node) / "data")
    data = import_noise(cluster, tmp_path, rng, "missed", 48 * MIB)

    stop = threading.Event()
    written = []

    def write():
        while not stop.is_set():
            written.append(cluster.run("touch", f"/{len(written)}", check=False).returncode)

    writer = threading.Thread(target=write)
    writer.start()
    try:
        cluster.start(node)
        wait_until(lambda: pack_bytes(cluster, node) > 4 * MIB, "the copy to begin")
        cluster.kill(node)
        cluster.start(node)
        goal = max(each["applied"] for each in cluster.status()["nodes"])
        wait_until(lambda: cluster.status()["nodes"][node - 1]["applied"] >= goal, "the copy")
    finally:
        stop.set()
        writer.join()
    assert set(written) == {0} and "copying the data" in cluster.log(node)
    assert_serves_alone(cluster, node, "/missed", data)


def test_a_node_that_missed_a_prune_gives_the_space_back(cluster, tmp_path, rng):
    import_noise(cluster, tmp_path, rng, "doomed", 8 * MIB)
    cluster.settle()
    node = cluster.followers()[0]
    cluster.stop(node)
    cluster("rm", "/doomed")
    cluster("prune", "--before", "now")
    data = import_noise(cluster, tmp_path, rng, "kept", 6 * MIB)
    cluster.start(node)
    wait_until(lambda: "caught up" in cluster.log(node), "the copy")
    wait_until(lambda: pack_bytes(cluster, node) < 6.6 * MIB, "compaction")
    assert_serves_alone(cluster, node, "/kept", data)
