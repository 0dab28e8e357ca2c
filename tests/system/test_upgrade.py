"""A cluster goes from release 0.1.0 to this one, a node at a time, while both releases use it."""

import os
import random
import shutil
import signal

import pytest

import old_release
from failover import Appender, Untar
from harness import wait_until
from hosts import HostedCluster, Hosts
from marks import needs_root
from old_release import old

CLIENT = 4

pytestmark = [
    needs_root,
    pytest.mark.skipif(not old_release.is_available(), reason="needs the repository's history"),
    pytest.mark.time_limit(900),
]


class Upgrade:
    """A cluster that starts on the old release. It keeps so little log that absent nodes copy."""

    def __init__(self, varve, hosts):
        self.new = varve
        self.site = HostedCluster(old(varve), hosts, log_compaction_size="64KB")
        self.upgraded = set()
        self.stores = [old(self.site.client(CLIENT)), self.site.client(CLIENT)]

    def start(self, node):
        self.site.start(node, self.new if node in self.upgraded else None)
        self.stores[0].run("status", "--wait", "100s")

    def upgrade(self, node):
        self.site.end(node, number=signal.SIGTERM)
        assert self.site.processes[node].returncode == 0
        self.upgraded.add(node)
        self.start(node)

    def lead(self, node):
        def leads():
            self.stores[0].run("leader", "transfer", node, check=False)
            return self.site.await_health() == node
        wait_until(leads, f"node {node} to lead")


@pytest.fixture
def upgrade(varve):
    with Hosts(CLIENT) as hosts:
        yield Upgrade(varve, hosts)


def use_commands(writer, reader, rng):
    """One release changes files, history and an offline copy, and the other reads the results."""
    local = writer.scope.new_path("file")
    name, disk = local.name, local.with_suffix(".varve")
    local.write_bytes(content := rng.randbytes(200_000))
    writer.run("import", local, f"/{name}")
    writer.run("snapshot", "create", name)
    writer.run("rm", f"/{name}")
    assert name not in reader.out("ls", "/").split()
    writer.run("restore", "-t", name, f"/{name}")
    assert reader.out("cat", f"/{name}", text=False) == content
    assert reader.json("log", f"/{name}")
    assert name in [snapshot["name"] for snapshot in reader.json("snapshot", "list")]
    writer.run("clone", writer.name, disk)
    writer.run("mv", "-s", disk, f"/{name}", f"/{name}.synced")
    writer.run("sync", "-s", disk)
    assert reader.out("cat", f"/{name}.synced", text=False) == content


def test_a_rolling_upgrade_with_failovers_loses_nothing(upgrade, rng):
    site, stores = upgrade.site, upgrade.stores
    mounts = [store.mount() for store in stores]
    appenders = [Appender(mount / f"log{number}", pause=0.02)
                 for number, mount in enumerate(mounts)]
    (mounts[0] / "tree").mkdir()
    untar = Untar(mounts[0] / "tree", random.Random(rng.random()), pause=0.05)

    def fail_over(leader):
        upgrade.lead(leader)
        site.end(leader)
        for appender in appenders:
            appender.await_progress(10)
        upgrade.start(leader)

    def use_both_releases(leader):
        upgrade.lead(leader)
        use_commands(*stores, rng)
        use_commands(*reversed(stores), rng)

    use_both_releases(1)
    upgrade.upgrade(1)
    use_both_releases(1)
    fail_over(1)  # from the only new node, so to an old one
    upgrade.upgrade(2)
    use_both_releases(3)
    fail_over(3)  # from the only old node, so to a new one
    upgrade.upgrade(3)
    use_both_releases(3)
    fail_over(3)

    for worker in *appenders, untar:
        worker.finish()
    for mount in mounts:
        mount.unmount()
    site.await_one_head()
    for store in stores:
        with store.mount() as fresh:
            for number, appender in enumerate(appenders):
                assert (fresh / f"log{number}").read_bytes() == appender.expected()
            untar.verify(fresh / "tree")
        store.run("check")


@pytest.mark.parametrize("upgraded", [[1], [2, 3]], ids=["new from old", "old from new"])
def test_an_emptied_node_copies_from_the_other_release(upgrade, upgraded, tmp_path):
    site, store = upgrade.site, upgrade.stores[1]
    for node in upgraded:
        upgrade.upgrade(node)
    (tmp_path / "file").write_bytes(content := os.urandom(3 << 20))
    store.run("import", tmp_path / "file", "/file")
    store.run("snapshot", "create", "full")
    site.end(1)
    shutil.rmtree(site.home(1) / "data")
    site.start(1, upgrade.new if 1 in upgraded else None)
    wait_until(lambda: site.status()["nodes"][0]["role"] == "reader", "the node to return")
    store.run("member", "promote", 1)
    site.await_one_head()
    site.end(2, 3)
    assert site.client(CLIENT, 1).out("cat", "-t", "full", "/file", text=False) == content
