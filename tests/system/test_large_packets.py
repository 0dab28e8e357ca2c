"""Links that pass small packets and lose large ones, as behind a wrong MTU."""

from harness import wait_until
from hosts import HostedCluster, Hosts
from marks import needs_root

pytestmark = needs_root


def test_a_leader_that_gets_no_large_packets_hands_over(varve, tmp_path, rng):
    """Its own messages pass, so its commits progress, but no client's write reaches it."""
    (tmp_path / "file").write_bytes(content := rng.randbytes(50_000))
    with Hosts(4) as hosts:
        site = HostedCluster(varve, hosts)
        leader = site.await_health()
        hosts.drop_large(leader, 1400)
        store = site.client(4)
        store.run("import", "file", "/file")
        assert store.out("cat", "/file", text=False) == content
        assert site.status()["leader"] != leader
        hosts.drop_large(leader, None)
        wait_until(lambda: site.status()["problems"] == [], "the cluster to be healthy")
