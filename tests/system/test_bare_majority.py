"""A bare majority serves whatever state its nodes were left in, and recovery keeps the most."""

import re
import shutil

from harness import wait_until

MIB = 2**20


def configure(cluster, node, setting):
    cluster.stop(node)
    with (cluster.home(node) / "node.conf").open("a") as config:
        config.write(setting + "\n")
    cluster.start(node)


def pack_bytes(cluster, node):
    return sum(path.stat().st_size for path in cluster.home(node).rglob("*.pack"))


def applied(cluster):
    return max(node["applied"] for node in cluster.status()["nodes"])


def roles(cluster):
    return {node["id"]: node["role"] for node in cluster.status()["nodes"]}


def test_a_copy_does_not_wait_for_an_index_that_only_a_lost_node_had(cluster, tmp_path, rng):
    lost, copying, whole = cluster.nodes
    configure(cluster, lost, "log_compaction_size = 64KiB")
    configure(cluster, whole, "log_compaction_size = 4MiB")
    cluster.stop(copying)
    wait_until(lambda: cluster.run("leader", "transfer", lost, check=False).returncode == 0)
    (tmp_path / "noise").write_bytes(data := rng.randbytes(64 * MIB))
    cluster("import", tmp_path / "noise", "/noise")
    # The leader syncs its store during these, and the other node does not.
    for number in range(8):
        cluster("mkdir", f"/{number}")

    cluster.start(copying)
    wait_until(lambda: pack_bytes(cluster, copying) > MIB, "the copy to begin")
    for node in (copying, whole, lost):
        cluster.kill(node)
    cluster.start(copying)
    cluster.start(whole)

    cluster("mkdir", "/after")
    assert cluster.out("cat", "/noise", text=False) == data
    assert len(cluster.out("ls", "/").split()) == 10


def test_a_damaged_node_passes_on_the_longest_log(make_cluster):
    cluster = make_cluster(log_compaction_size="128KiB")
    lost, damaged, behind = cluster.nodes
    cluster("mkdir", "/first")
    cluster.settle()
    cluster.stop(behind)
    # Enough entries for one compaction, which the other node's store is then too old to supply,
    # and too few for the log to drop any that it lacks.
    goal = applied(cluster) + 36
    made = ["first"]
    while applied(cluster) < goal:
        made.append(str(len(made)))
        cluster("mkdir", f"/{made[-1]}")
    cluster.kill(lost)
    cluster.stop(damaged)
    for path in (cluster.home(damaged) / "data/store/index").glob("MANIFEST-*"):
        path.write_bytes(b"x" * path.stat().st_size)
    cluster.start(damaged)
    cluster.start(behind)

    cluster("mkdir", "/last")
    assert set(cluster.out("ls", "/").split()) == {*made, "last"}
    wait_until(lambda: "caught up" in cluster.log(damaged), "the damaged store to be mended")


def test_a_node_that_started_once_without_its_disk_rejoins(cluster):
    cluster("mkdir", "/first")
    node = cluster.followers()[0]
    data = cluster.home(node) / "data"
    cluster.stop(node)
    disk = data.rename(data.with_name("unmounted"))
    cluster.start(node)
    wait_until(lambda: roles(cluster)[node] == "reader", "the empty node to be taken in")
    cluster.stop(node)
    shutil.rmtree(data)
    disk.rename(data)
    cluster.start(node)

    cluster("member", "promote", node, "--wait", "60s")
    assert any("an earlier data directory" in cluster.log(other) for other in cluster.nodes)
    cluster.kill(next(other for other in cluster.nodes if other != node))
    cluster("mkdir", "/second")
    assert cluster.via(node).out("ls", "/").split() == ["first", "second"]


def test_recover_says_which_survivor_to_take(make_cluster):
    cluster = make_cluster(5)
    stopped, crashed = cluster.followers()[:2]
    cluster("mkdir", "/first")
    cluster.settle()
    cluster.stop(stopped)
    for number in range(10):
        cluster("mkdir", f"/{number}")
    cluster.settle()
    for node in [crashed, *cluster.nodes]:
        cluster.kill(node)

    def recover(node, *options):
        return ["recover", "-c", cluster.home(node) / "node.conf", *options]

    shown = {node: re.search(r"term (\d+), index (\d+) \(mark ([\d:]+)\)",
                             cluster.fails(*recover(node))) for node in (stopped, crashed)}
    assert int(shown[crashed][2]) >= int(shown[stopped][2]) + 10
    marks = {node: match[3] for node, match in shown.items()}
    assert "survivor to take" in cluster.fails(*recover(crashed, "--others", marks[stopped]))
    refusal = cluster.fails(*recover(stopped, "--others", marks[crashed], "--yes"))
    assert "is behind" in refusal and marks[crashed] in refusal
    term, index, applied = map(int, marks[crashed].split(":"))
    assert applied < index
    copied = f"{term - 1}:{index - 1}:{index}"
    refusal = cluster.fails(*recover(crashed, "--others", copied, "--yes"))
    assert "were replaced" in refusal and copied in refusal
    for bad in ("", "1:2", "1:2:3:4", "1:2:x", "1:2:3,"):
        assert "--others takes" in cluster.fails(*recover(crashed, "--others", bad), status=2)

    cluster.start(stopped)
    cluster.start(crashed)
    wait_until(lambda: re.search(f"only 2 of 5.*node {crashed} has the most",
                                 str(cluster.status()["problems"])), "status to advise")
    cluster.stop(stopped)
    cluster.stop(crashed)
    cluster(*recover(crashed, "--others", marks[stopped], "--yes"))
    cluster.start(crashed)
    assert len(cluster.via(crashed).out("ls", "/").split()) == 11


def test_quorum_reads_serve_through_a_failover(make_cluster):
    """tests/unit/test_stalls.c shows what the setting prevents."""
    cluster = make_cluster(quorum_reads="on")
    with cluster.mount() as mount:
        (mount / "file").write_text("content")
        cluster.kill(cluster.leader())
        assert (mount / "file").read_text() == "content"
