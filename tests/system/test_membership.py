"""Nodes come and go, and the lead moves, while a mount keeps writing."""

import os
import shutil
import socket

import pytest

from failover import Appender
from harness import wait_until
from mounting import MIB, commit


def roles(store):
    return {node["id"]: node["role"] for node in store.json("status")["nodes"]}


def add(cluster, node, *options):
    """Adds a node whose files lie where cluster/local looks for them."""
    with socket.socket() as probe:
        # Outgoing connections use 127.0.0.1, so none can take the port meanwhile.
        probe.bind(("127.0.0.2", 0))
        address = "{}:{}".format(*probe.getsockname())
    added = cluster.json("member", "add", f"node{node}={address}", "-o", cluster.home(node),
                         "--cluster-key", cluster.home(1) / "cluster.key", *options)
    assert added["id"] == node
    (cluster.home(node) / "address").write_text(address)
    cluster.nodes.append(node)


def empty(cluster, node):
    cluster.kill(node)
    shutil.rmtree(cluster.home(node) / "data")


def test_three_five_three_under_load(make_cluster):
    cluster = make_cluster(log_compaction_size="256KB")
    mount = cluster.via(1).mount()
    (mount / "bulk").write_bytes(bulk := os.urandom(4 * MIB))
    writer = Appender(mount / "records")
    writer.await_progress()
    for node in (4, 5):
        add(cluster, node)
        cluster.start(node)
        cluster.run("member", "promote", f"node{node}")
        writer.await_progress()
    assert roles(cluster) == dict.fromkeys(range(1, 6), "voter")
    cluster.run("leader", "transfer", 1)
    for node in (1, 2):
        cluster.run("member", "remove", node)
        cluster.kill(node)
        writer.await_progress()
    assert roles(cluster) == dict.fromkeys((3, 4, 5), "voter")
    cluster.kill(3)
    writer.await_progress()
    writer.finish()
    mount.unmount()
    assert cluster.via(5).out("cat", "/records", text=False) == writer.expected()
    assert cluster.via(4).out("cat", "/bulk", text=False) == bulk


@pytest.mark.threads
def test_transfer_and_rolling_restart_under_load(cluster):
    mount = cluster.mount()
    writer = Appender(mount / "records")
    writer.await_progress()
    for _ in range(3):
        cluster.run("status", "--wait", "100s")
        leader = cluster.leader()
        successor = leader % 3 + 1
        assert cluster.json("leader", "transfer", successor)["id"] == successor
        writer.await_progress()
        cluster.stop(successor)
        writer.await_progress()
        cluster.start(successor)
    writer.finish()
    assert (mount / "records").read_bytes() == writer.expected()
    assert sum(cluster.log(node).count("handing over") for node in cluster.nodes) >= 4


def test_a_reader_serves_the_past_and_has_no_vote(make_cluster):
    cluster = make_cluster(1)
    cluster.run("mkdir", "/old")
    moment = cluster.json("log", "/old")[0]["time"]
    cluster.run("mkdir", "/new")
    add(cluster, 2)
    assert roles(cluster) == {1: "voter", 2: "joining"}
    cluster.start(2)
    wait_until(lambda: roles(cluster)[2] == "reader", "the reader")
    cluster.settle()
    assert "not a voter" in cluster.fails("leader", "transfer", 2)
    cluster.stop(2)
    cluster.run("mkdir", "/without-the-reader")
    cluster.start(2)
    cluster.settle()
    cluster.kill(1)
    reader = cluster.via(2)
    assert reader.out("ls", "-t", moment, "/").split() == ["old"]
    assert reader.json("status")["leader"] == 0


def test_an_emptied_node_returns_as_a_reader(cluster):
    cluster.run("mkdir", "/first")
    leader = cluster.leader()
    stale, emptied = cluster.followers()
    cluster.stop(stale)
    cluster.run("mkdir", "/second")
    cluster.kill(leader)
    empty(cluster, emptied)
    cluster.start(emptied)
    cluster.start(stale)
    wait_until(lambda: roles(cluster)[emptied] == "joining", "the emptied node to be seen")
    assert "not healthy" in cluster.run("status", "--wait", "2s", check=False).stderr
    assert cluster.status()["leader"] == 0

    cluster.start(leader)
    wait_until(lambda: roles(cluster)[emptied] == "reader", "the reader")
    assert any("member promote" in problem for problem in cluster.status()["problems"])
    cluster.run("member", "promote", emptied)
    cluster.kill(leader)
    assert "second" in cluster.via(emptied).out("ls", "/")


def test_recover(cluster):
    with cluster.mount() as mount:
        (mount / "kept").write_bytes(kept := os.urandom(MIB))
        commit(mount)
    cluster.settle()
    config = cluster.home(1) / "node.conf"
    assert "must be stopped" in cluster.fails("recover", "-c", config, "--yes")
    for node in cluster.nodes:
        cluster.kill(node)
    assert "--yes" in cluster.fails("recover", "-c", config)
    cluster.run("recover", "-c", config, "--yes")
    cluster.start(1)
    survivor = cluster.via(1)
    assert survivor.out("cat", "/kept", text=False) == kept
    assert roles(survivor) == {1: "voter"}

    cluster.start(2)
    survivor.run("member", "add", f"node2={cluster.address(2)}", "--id", 2, "-o", "unused")
    wait_until(lambda: "another node or cluster" in str(survivor.json("status")["problems"]),
               "the old member to be refused")
    empty(cluster, 2)
    cluster.start(2)
    survivor.run("member", "promote", 2)
    survivor.run("member", "remove", 1)
    cluster.kill(1)
    assert cluster.via(2).out("cat", "/kept", text=False) == kept


def test_refusals(cluster, tmp_path):
    leader = cluster.leader()
    up, down = cluster.followers()
    cluster.kill(down)
    wait_until(lambda: cluster.status()["problems"], "the loss to be seen")
    assert "working majority" in cluster.fails("member", "remove", up)
    assert "does not answer" in cluster.fails("leader", "transfer", down)
    assert "not a member" in cluster.fails("member", "promote", "nobody")
    assert "already a member" in cluster.fails("member", "add", f"x={cluster.address(up)}")
    assert not (tmp_path / "x").exists()
    assert "exists" in cluster.fails("member", "add", "x=127.0.0.2:1", "-o", cluster.home(1))
    assert "client's key" in cluster.fails("member", "add", "x=127.0.0.2:1", "--cluster-key",
                                           cluster.key_file)
    assert cluster.run("member", "add", "127.0.0.2:1", check=False).returncode == 2

    cluster.run("key", "create", "writer", "--role", "write", "-o", "writer.key")
    writer = cluster.via(leader, key_file=tmp_path / "writer.key")
    assert "admin" in writer.fails("member", "remove", down)
    assert "admin" in writer.fails("leader", "transfer")
    assert roles(cluster) == dict.fromkeys(cluster.nodes, "voter")
