"""A cluster whose nodes and clients each have a network namespace, and can be cut apart."""

import json
import os
import signal
import subprocess
import uuid

from harness import PATIENCE, Store, wait_until

PORT = 7400
SWITCH = 0


def shell(script):
    subprocess.run(["sh", "-ec", script], timeout=PATIENCE, check=True)


class Hosts:
    """Hosts 1 to `count` on one bridge, which has a namespace of its own and no way out."""

    def __init__(self, count):
        self.stem = f"varve-{uuid.uuid4().hex[:8]}"
        self.all = range(1, count + 1)

    def __enter__(self):
        switch = self.name(SWITCH)
        lines = [f"ip netns add {switch}", f"ip -n {switch} link add name br up type bridge"]
        for host in self.all:
            name = self.name(host)
            lines += [
                f"ip netns add {name}",
                f"ip -n {switch} link add name to{host} master br up type veth"
                f" peer name eth netns {name}",
                f"ip -n {name} address add {self.address(host)}/24 dev eth",
                f"ip -n {name} link set eth up",
                f"ip -n {name} link set lo up",
            ]
        try:
            shell("\n".join(lines))
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        for name in map(self.name, [SWITCH, *self.all]):
            if os.path.exists(f"/run/netns/{name}"):
                shell(f"ip netns delete {name}")

    def name(self, host):
        return f"{self.stem}-{host}"

    def address(self, host):
        return f"10.77.0.{host}"

    def prefix(self, host):
        """Runs a command on the host. Only the network changes, so its mounts show here."""
        return ["nsenter", f"--net=/run/netns/{self.name(host)}"]

    def deafen(self, host, senders):
        """The host drops all that comes from `senders`, and nothing else."""
        rules = "".join(f"ip saddr {self.address(sender)} drop\n" for sender in senders)
        script = ("flush ruleset\ntable ip cut {\nchain input {\n"
                  f"type filter hook input priority 0;\n{rules}}}\n}}\n")
        subprocess.run([*self.prefix(host), "nft", "-f", "-"], input=script, text=True,
                       timeout=PATIENCE, check=True)

    def split(self, side):
        """Nothing passes between the hosts of `side` and the others."""
        for host in self.all:
            self.deafen(host, [other for other in self.all if (other in side) != (host in side)])

    def heal(self):
        self.split([])


class HostedCluster:
    """Nodes 1 to 3 on the hosts of those numbers. The other hosts are for clients.

    If `directory` exists, it holds the cluster.
    """

    nodes = [1, 2, 3]

    def __init__(self, varve, hosts, directory=None):
        self.varve = varve
        self.hosts = hosts
        self.directory = directory or varve.scope.new_path("site")
        self.processes = {}
        if not self.directory.exists():
            varve.run("init", self.directory,
                      *(f"node{node}={self.address(node)}" for node in self.nodes))
        for node in self.nodes:
            self.start(node)
        self.await_health()

    def address(self, node):
        return f"{self.hosts.address(node)}:{PORT}"

    def start(self, node):
        config = self.directory / f"node{node}/node.conf"
        self.processes[node] = self.varve.spawn("node", "-c", config,
                                                prefix=self.hosts.prefix(node))

    def send_signal(self, node, number):
        self.processes[node].send_signal(number)

    def end(self, *nodes, number=signal.SIGKILL):
        for node in nodes:
            self.send_signal(node, number)
        for node in nodes:
            self.processes[node].wait(PATIENCE)

    def client(self, host, *nodes):
        """A Store that runs the program on `host`, and knows of these nodes or of all."""
        url = "varve://" + ",".join(map(self.address, nodes or self.nodes))
        store = Store(self.varve.scope, "cluster", url, self.directory / "admin.key")
        store.prefix = self.hosts.prefix(host)
        return store

    def await_health(self):
        """Waits until every node follows one leader, and returns that one."""
        def healthy():
            result = self.client(self.hosts.all[-1]).run("status", "--json", check=False)
            status = json.loads(result.stdout or "{}")
            states = sorted(node["state"] for node in status.get("nodes", []))
            return states == ["follower", "follower", "leader"] and status["leader"]
        return wait_until(healthy, "a healthy cluster")

    def await_one_head(self):
        def heads():
            return {self.client(node, node).out("object", "head") for node in self.nodes}
        wait_until(lambda: len(heads()) == 1, "all nodes to hold the same head")
