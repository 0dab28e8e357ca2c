"""A cluster whose nodes and clients each have a network namespace, with faulty links between."""

import json
import os
import signal
import subprocess
import sys
import uuid
from pathlib import Path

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
        self.helpers = []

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
        for helper in self.helpers:
            helper.kill()
            helper.communicate(timeout=PATIENCE)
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

    def start_helper(self, host, script, *args):
        """Runs a script of this folder for as long as the hosts last. It prints when it is ready.
        """
        command = [sys.executable, Path(__file__).with_name(script), *map(str, args)]
        self.helpers.append(subprocess.Popen([*self.prefix(host), *command],
                                             stdout=subprocess.PIPE))
        assert self.helpers[-1].stdout.readline(), f"{script} did not start"

    def drop(self, host, table, conditions):
        """Replaces one of the host's tables of nftables conditions on incoming packets."""
        rules = "".join(f"{condition} drop\n" for condition in conditions)
        script = (f"add table ip {table}\nflush table ip {table}\n"
                  f"table ip {table} {{\nchain input {{\n"
                  f"type filter hook input priority 0;\n{rules}}}\n}}\n")
        subprocess.run([*self.prefix(host), "nft", "-f", "-"], input=script, text=True,
                       timeout=PATIENCE, check=True)

    def deafen(self, host, senders):
        """The host drops all that comes from `senders`, and hears all other hosts."""
        self.drop(host, "cut", [f"ip saddr {self.address(sender)}" for sender in senders])

    def drop_large(self, host, size):
        """The host drops incoming packets of over `size` bytes. None ends that."""
        self.drop(host, "large", [f"meta length > {size}"] if size else [])

    def narrow(self, host, rate):
        """Limits the host's link to a rate such as "256kbit", each way. None ends that."""
        queue = f"tbf rate {rate} burst 4k latency 400ms" if rate else "pfifo"
        shell(f"tc -n {self.name(SWITCH)} qdisc replace dev to{host} root {queue}\n"
              f"tc -n {self.name(host)} qdisc replace dev eth root {queue}")

    def delay(self, host, milliseconds):
        """Delays the host's packets by this long each way, for good."""
        ip = f"ip -n {self.name(SWITCH)} link"
        shell(f"{ip} add name near{host} up type veth peer name far{host}\n"
              f"{ip} set far{host} master br up\n{ip} set to{host} nomaster")
        self.start_helper(SWITCH, "delay_line.py", f"to{host}", f"near{host}", milliseconds)

    def split(self, side):
        """Nothing passes between the hosts of `side` and the others."""
        for host in self.all:
            self.deafen(host, [other for other in self.all if (other in side) != (host in side)])

    def heal(self):
        self.split([])


class HostedCluster:
    """Nodes 1 to `count` on the hosts of those numbers. The other hosts are for clients.

    If `directory` exists, it holds the cluster. Otherwise `settings` go into every node's
    configuration. With `start` false the nodes wait for start_all().
    """

    def __init__(self, varve, hosts, directory=None, count=3, start=True, **settings):
        self.varve = varve
        self.hosts = hosts
        self.directory = directory or varve.scope.new_path("site")
        self.nodes = list(range(1, count + 1))
        self.processes = {}
        if not self.directory.exists():
            varve.run("init", self.directory,
                      *(f"node{node}={self.address(node)}" for node in self.nodes),
                      *(f"--set={name}={value}" for name, value in settings.items()))
        if start:
            self.start_all()

    def address(self, node):
        return f"{self.hosts.address(node)}:{PORT}"

    def home(self, node):
        return self.directory / f"node{node}"

    def log(self, node):
        """What the node has logged since it last started."""
        return self.processes[node].log.read_text(errors="replace")

    def start(self, node, varve=None):
        """`varve` runs it in place of the cluster's own, as another release, say."""
        self.processes[node] = (varve or self.varve).spawn(
            "node", "-c", self.home(node) / "node.conf", prefix=self.hosts.prefix(node))

    def start_all(self):
        for node in self.nodes:
            self.start(node)
        self.await_health()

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

    def status(self):
        """As the last host sees it, or {} if no node answers."""
        result = self.client(self.hosts.all[-1]).run("status", "--json", check=False)
        return json.loads(result.stdout or "{}")

    def await_health(self):
        """Waits until every node follows one leader, and returns that one."""
        def healthy():
            status = self.status()
            states = sorted(node["state"] for node in status.get("nodes", []))
            return states == ["follower"] * (len(self.nodes) - 1) + ["leader"] and status["leader"]
        return wait_until(healthy, "a healthy cluster")

    def await_one_head(self):
        def heads():
            return {self.client(node, node).out("object", "head") for node in self.nodes}
        wait_until(lambda: len(heads()) == 1, "all nodes to hold the same head")
