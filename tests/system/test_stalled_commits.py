"""Health and timeouts follow the progress of commits, although every node answers probes."""

import errno
import os

import pytest

from faulty import Switches
from harness import wait_until
from hosts import HostedCluster, Hosts
from marks import needs_root
from mounting import opened

pytestmark = [needs_root, pytest.mark.time_limit(120)]

CLIENT = 4


@pytest.fixture
def hosts():
    with Hosts(CLIENT) as hosts:
        yield hosts


def synced(fd):
    try:
        os.fsync(fd)
    except TimeoutError:
        return False
    return True


def await_problem(client, text):
    wait_until(lambda: text in str(client.json("status")["problems"]), f"status to say {text}")
    assert client.run("status", "--check", check=False).returncode != 0


def test_large_packets_to_the_followers_are_dropped(varve, hosts, rng):
    cluster = HostedCluster(varve, hosts)
    client = cluster.client(CLIENT)
    followers = set(cluster.nodes) - {cluster.await_health()}
    mount = client.mount("-o", "timeout=3s")
    with opened(mount / "file", os.O_WRONLY | os.O_CREAT) as fd:
        os.fsync(fd)
        for node in followers:
            hosts.drop_large(node, 1400)
        os.write(fd, content := rng.randbytes(100_000))
        assert not synced(fd)
        await_problem(client, "MTU")
        for node in followers:
            hosts.drop_large(node, None)
        wait_until(lambda: synced(fd), "the commit")
    assert client.out("cat", "/file", text=False) == content
    wait_until(lambda: not client.json("status")["problems"], "good health")


def test_both_followers_cannot_write_their_logs(scope, varve, hosts):
    cluster = HostedCluster(varve, hosts, start=False)
    switches = {node: Switches(scope) for node in cluster.nodes}
    for node in cluster.nodes:
        cluster.start(node, switches[node].attach(varve))
    client = cluster.client(CLIENT)
    followers = set(cluster.nodes) - {cluster.await_health()}
    mount = client.mount("-o", "timeout=3s")
    with opened(mount / "file", os.O_WRONLY | os.O_CREAT) as fd:
        os.fsync(fd)
        for node in followers:
            switches[node].fail_syncs(errno.ENOSPC)
        os.write(fd, b"content")
        assert not synced(fd)
        await_problem(client, "commits have stalled")
        switches[followers.pop()].fail_syncs(0)
        wait_until(lambda: synced(fd), "the commit")
    assert client.out("cat", "/file") == "content"
