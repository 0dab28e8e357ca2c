"""What each release has stored opens, whole and with its history, and can be written again."""

import pytest

from hosts import HostedCluster, Hosts
from marks import needs_root
from releases import CLIENT, FIXTURES, OPTIONS, digests, file_store, unpack

ARCHIVES = sorted(FIXTURES.glob("*.tar.xz"))
each_release = pytest.mark.parametrize("archive", ARCHIVES, ids=lambda path: path.name)


def verify(store, moments):
    store.run("check")
    with store.mount() as mount:
        assert digests(mount) == list(moments.values())[-1]
        for moment, tree in moments.items():
            assert digests(mount / ".history" / moment) == tree, moment
    store.run("restore", "-t", "first", "/many")
    assert store.out("cat", "/many/149") == "149"
    store.run("prune", "--before", "now")
    store.run("check")


def test_this_release_has_its_archive(varve):
    assert FIXTURES / f"{varve.out('--version').split()[1]}.tar.xz" in ARCHIVES


@each_release
@pytest.mark.parametrize("name", OPTIONS)
def test_a_store_of_that_release(scope, archive, name):
    moments = unpack(archive, scope.directory)[name]
    verify(file_store(scope, name), moments)


@needs_root
@each_release
def test_a_cluster_of_that_release_and_a_disk_that_follows_it(varve, scope, archive):
    moments = unpack(archive, scope.directory)["cluster"]
    with Hosts(CLIENT) as hosts:
        client = HostedCluster(varve, hosts, scope.directory / "cluster").client(CLIENT)
        verify(client, moments)
        client.run("sync", "-s", "clone.varve")
        assert client.out("cat", "-s", "clone.varve", "/many/149") == "149"
