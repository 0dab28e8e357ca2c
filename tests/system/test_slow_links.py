"""Slow is not dead: everything works at 256 kbit/s and 300 ms a round trip.

One message takes longer here than any wait for a sign of life. VARVE_SLOW_KB sets the files' size.
"""

import fcntl
import os
import shutil
import signal
from concurrent.futures import ThreadPoolExecutor

import pytest

import old_release
from harness import wait_until
from hosts import HostedCluster, Hosts
from marks import needs_root
from mounting import opened

SIZE = int(os.environ.get("VARVE_SLOW_KB", 200)) * 1000
# Seconds that moving one file may take, with room for a loaded machine.
LIMIT = 60 + SIZE // 10_000

pytestmark = [needs_root, pytest.mark.time_limit(5 * LIMIT)]


def slow_down(hosts, host):
    hosts.narrow(host, "256kbit")
    hosts.delay(host, 150)


def new_file(scope, content):
    path = scope.new_path("file")
    path.write_bytes(content)
    return path


def read_through_a_mount(slow, fast, content):
    with slow.mount() as mount:
        assert (mount / "file").read_bytes() == content


def read_the_past(slow, fast, content):
    assert slow.out("cat", "-t", "then", "/file", text=False, timeout=LIMIT) == content


def write_under_a_lock(slow, fast, content):
    with slow.mount() as mount, opened(mount / "locked", os.O_WRONLY | os.O_CREAT) as fd:
        fcntl.flock(fd, fcntl.LOCK_EX)
        assert os.write(fd, content) == len(content)
        os.fsync(fd)
    assert fast.out("cat", "/locked", text=False) == content


def import_a_file(slow, fast, content, name="/imported"):
    slow.run("import", "file", name, timeout=LIMIT)
    assert fast.out("cat", name, text=False) == content


def import_with_the_old_release(slow, fast, content):
    if old_release.is_available():
        import_a_file(old_release.old(slow), fast, content, "/old")


def clone(slow, fast, content):
    slow.run("clone", f"{slow.name}/small", "clone.varve", timeout=LIMIT)
    assert slow.out("cat", "-s", "clone.varve", "/file", text=False) == content


def sync(slow, fast, content):
    volume = f"{fast.name}/empty"
    fast.run("create", "-s", volume)
    fast.run("clone", volume, "sync.varve")
    fast.run("import", "-s", "sync.varve", "file", "/file")
    slow.run("sync", "-s", "sync.varve", timeout=LIMIT)
    assert fast.out("cat", "-s", volume, "/file", text=False) == content


def test_clients_on_slow_links(varve, scope, rng):
    """The uses run side by side, each on a host of its own."""
    uses = dict(enumerate([read_through_a_mount, read_the_past, write_under_a_lock, import_a_file,
                           import_with_the_old_release, clone, sync], start=4))
    with Hosts(max(uses) + 1) as hosts:
        site = HostedCluster(varve, hosts, lock_timeout="3s")
        fast = site.client(hosts.all[-1])
        (scope.directory / "file").write_bytes(content := rng.randbytes(SIZE))
        fast.run("import", "file", "/file")
        fast.run("snapshot", "create", "then")
        fast.run("create", "-s", f"{fast.name}/small")
        fast.run("import", "-s", f"{fast.name}/small", "file", "/file")

        def attempt(host):
            slow = site.client(host)
            slow.env["VARVE_TIMEOUT"] = "5s"
            uses[host](slow, fast, content)

        for host in uses:
            slow_down(hosts, host)
        with ThreadPoolExecutor(len(uses)) as pool:
            attempts = {uses[host].__name__: pool.submit(attempt, host) for host in uses}
        assert not {name: each.exception() for name, each in attempts.items() if each.exception()}


def test_a_mount_on_a_slow_link_sees_a_frozen_leader_replaced(varve, rng):
    with Hosts(5) as hosts:
        site = HostedCluster(varve, hosts)
        leader = site.await_health()
        slow_down(hosts, 4)
        with site.client(4).mount() as mount:
            with opened(mount / "file", os.O_WRONLY | os.O_CREAT) as fd:
                os.write(fd, content := rng.randbytes(SIZE // 4))
                site.send_signal(leader, signal.SIGSTOP)
                os.fsync(fd)
        site.send_signal(leader, signal.SIGCONT)
        assert site.client(5).out("cat", "/file", text=False) == content


def test_a_node_on_a_slow_link_repairs_its_store(varve, scope, rng):
    with Hosts(4) as hosts:
        site = HostedCluster(varve, hosts, election_timeout="2s")
        fast = site.client(4)
        fast.run("import", new_file(scope, content := rng.randbytes(SIZE)), "/file")
        fast.run("snapshot", "create", "then")
        fast.run("status", "--wait", "100s")
        node = site.await_health() % 3 + 1
        site.end(node, number=signal.SIGTERM)
        pack, = site.home(node).rglob("*.pack")
        stored = bytearray(pack.read_bytes())
        for offset in range(0, SIZE, 1000):
            if (place := stored.find(content[offset:offset + 16])) >= 0:
                stored[place] ^= 1
        pack.write_bytes(stored)
        slow_down(hosts, node)
        site.start(node)
        fast.run("status", "--wait", "100s")
        checked = site.client(node).json("check", "--repair", timeout=LIMIT)
        assert checked["repaired"] > 0 and "cannot repair" not in site.log(node)


def test_a_node_on_a_slow_link_catches_up_and_votes(varve, scope, rng):
    with Hosts(4) as hosts:
        site = HostedCluster(varve, hosts, election_timeout="2s", log_compaction_size="64KB")
        fast = site.client(4)
        leader = site.await_health()
        node = leader % 3 + 1
        site.end(node)
        shutil.rmtree(site.home(node) / "data")
        fast.run("import", new_file(scope, rng.randbytes(SIZE)), "/copied")
        for number in range(12):  # each entry counts 4 KiB, so this turns the log over
            fast.run("touch", f"/{number}")
        slow_down(hosts, node)
        site.start(node)
        wait_until(lambda: site.status()["nodes"][node - 1]["role"] == "reader", "its return")
        wait_until(lambda: "copying the data" in site.log(node), "the copy to begin")
        fast.run("check", "--repair", timeout=LIMIT)
        fast.run("member", "promote", node, timeout=LIMIT)
        assert "after copying" in site.log(node)
        assert "stopped, and will go on" not in site.log(node)

        site.end(leader)
        content = rng.randbytes(SIZE // 4)
        fast.run("import", new_file(scope, content), "/new", timeout=LIMIT)
        assert fast.out("cat", "/new", text=False, timeout=LIMIT) == content
