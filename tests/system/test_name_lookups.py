"""Nodes and clients that know one another by name, when name servers are slow or silent."""

from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from failover import Appender
from harness import PATIENCE, Store, wait_until
from hosts import PORT, HostedCluster, Hosts, shell
from marks import needs_root

CLIENT, NAME_SERVER, SILENT_SERVER = 4, 5, 99
# Names that no server answers for. Once look-ups are stuck, each takes longer than PATIENCE.
STUCK = [f"stuck{number}.test:{PORT}" for number in range(5)]

pytestmark = needs_root


class NamedHosts(Hosts):
    """Programs on these hosts have a resolv.conf of their own, and so private mounts."""

    def __init__(self, directory):
        super().__init__(NAME_SERVER)
        self.resolv_conf = directory / "resolv.conf"
        self.use_servers(NAME_SERVER)

    def start_name_servers(self):
        silent = self.address(SILENT_SERVER)
        shell(f"ip -n {self.name(NAME_SERVER)} address add {silent}/24 dev eth")
        self.start_helper(NAME_SERVER, "name_server.py", self.address(NAME_SERVER), silent,
                          silent.rpartition(".")[0])

    def use_servers(self, *servers, options="timeout:5"):
        lines = [f"nameserver {self.address(server)}" for server in servers]
        with open(self.resolv_conf, "w") as file:
            print(*lines, f"options {options}", sep="\n", file=file)

    def slow_down_lookups(self):
        """Each then takes 5 s."""
        self.use_servers(SILENT_SERVER, NAME_SERVER)

    def stop_lookups(self):
        """Each then takes 150 s, and fails."""
        self.use_servers(SILENT_SERVER, options="timeout:30 attempts:5")

    def prefix(self, host):
        return [*super().prefix(host), "unshare", "--mount", "--propagation=private", "sh", "-ec",
                'mount --bind "$0" /etc/resolv.conf; exec "$@"', self.resolv_conf]


class NamedCluster(HostedCluster):
    def address(self, node):
        return f"host{node}.test:{PORT}"

    def numeric(self, node):
        return super().address(node)

    def via(self, *addresses):
        store = Store(self.varve.scope, "cluster", "varve://" + ",".join(addresses),
                      self.directory / "admin.key")
        store.prefix = self.hosts.prefix(CLIENT)
        return store


@pytest.fixture
def site(varve, tmp_path):
    with NamedHosts(tmp_path) as hosts:
        hosts.start_name_servers()
        yield NamedCluster(varve, hosts)


def mount(store):
    """Returns the process, and the path by which its private mount is reached."""
    point = store.scope.new_path("mnt")
    process = store.spawn("mount", "-f", point)
    table = Path(f"/proc/{process.pid}/mounts")
    wait_until(lambda: process.poll() is not None or str(point) in table.read_text(), "the mount")
    assert process.poll() is None, process.log.read_text()
    return process, Path(f"/proc/{process.pid}/root{point}")


def test_commands_and_a_restarted_node_wait_for_slow_lookups(site):
    leader = site.await_health()
    follower, other = (node for node in site.nodes if node != leader)
    site.hosts.slow_down_lookups()
    site.end(follower)
    site.start(follower)
    commands = [(site.client(CLIENT), "mkdir", "/made"), (site.client(CLIENT), "ls", "/"),
                (site.client(CLIENT, other), "status"),
                (site.via(site.numeric(other)), "mkdir", "/by-a-learned-name")]
    with ThreadPoolExecutor(len(commands)) as pool:
        list(pool.map(lambda command: command[0].run(*command[1:]), commands))

    def follower_hears_all():
        status = site.via(site.numeric(follower)).json("status")
        return all(node["state"] != "down" for node in status["nodes"])
    wait_until(follower_hears_all, "the restarted node to reach the others")


def test_a_failover_needs_no_name_server(site):
    leader = site.await_health()
    # The mount learns the other nodes' names from the leader, and has no reason to dial them.
    process, top = mount(site.client(CLIENT, leader))
    appender = Appender(top / "log", pause=0.01)
    appender.await_progress(20)
    site.hosts.stop_lookups()
    site.end(leader)
    appender.await_progress(20)
    appender.finish()
    assert (top / "log").read_bytes() == appender.expected()
    for ending in process, site.processes[leader % 3 + 1]:
        ending.terminate()
        assert ending.wait(PATIENCE) == 0


def test_stuck_lookups_hold_up_neither_a_live_name_nor_the_exit(site):
    site.hosts.use_servers(NAME_SERVER, options="timeout:30 attempts:5")
    store = site.via(*STUCK, site.address(1))
    store.run("mkdir", "/made")
    assert store.out("ls", "/").split() == ["made"]


@pytest.mark.parametrize("command", ["ls", "mkdir"])
def test_the_timeout_ends_the_wait_for_a_lookup(site, command):
    site.hosts.stop_lookups()
    assert STUCK[0] in site.via(STUCK[0]).fails(command, "--timeout=1s", "/name")


def test_a_lookup_that_fails_is_reported(site):
    site.hosts.use_servers(SILENT_SERVER, options="timeout:1 attempts:1")
    assert "cannot look up the host" in site.via(*STUCK).fails("ls", "/")
