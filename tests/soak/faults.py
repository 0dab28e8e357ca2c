"""The faults of the soak test. Each is a context manager that takes the machines, a random.Random
and the hosts to strike, and takes its fault away as it ends."""

import contextlib
import errno
import signal

from harness import wait_until

DAY = 86400


@contextlib.contextmanager
def killed(site, rng, nodes):
    site.end(*nodes)
    yield
    for node in nodes:
        site.start(node)


@contextlib.contextmanager
def stopped(site, rng, nodes):
    site.end(*nodes, number=signal.SIGTERM)
    yield
    for node in nodes:
        site.start(node)


@contextlib.contextmanager
def powerless(site, rng, nodes):
    """The nodes stop first, as a real one does not live to see its disk fail."""
    for node in nodes:
        site.send_signal(node, signal.SIGSTOP)
    for node in nodes:
        site.disks[node].cut_power()
    with killed(site, rng, nodes):
        for node in nodes:
            site.disks[node].restore_power()
        yield


@contextlib.contextmanager
def switched(hosts, turn_on, turn_off):
    for host in hosts:
        turn_on(host)
    yield
    for host in hosts:
        turn_off(host)


def paused(site, rng, nodes):
    return switched(nodes, lambda node: site.send_signal(node, signal.SIGSTOP),
                    lambda node: site.send_signal(node, signal.SIGCONT))


def deafened_to(site, hosts, senders):
    return switched(hosts, lambda host: site.hosts.deafen(host, set(senders) - {host}),
                    lambda host: site.hosts.deafen(host, []))


def cut_off(site, rng, hosts):
    return deafened_to(site, hosts, site.hosts.all)


def cut_off_from_nodes(site, rng, nodes):
    """Clients still reach them."""
    return deafened_to(site, nodes, site.nodes)


def narrow(site, rng, hosts):
    rate = rng.choice(["256kbit", "1mbit", "4mbit"])
    return switched(hosts, lambda host: site.hosts.narrow(host, rate),
                    lambda host: site.hosts.narrow(host, None))


def losing_large_packets(site, rng, hosts):
    size = rng.choice([600, 1400])
    return switched(hosts, lambda host: site.hosts.drop_large(host, size),
                    lambda host: site.hosts.drop_large(host, None))


def full(site, rng, nodes):
    return switched(nodes, lambda node: site.disks[node].fill(),
                    lambda node: site.disks[node].free())


def failing_syncs(site, rng, nodes):
    path = rng.choice(["", "/raft", "/store", ".pack"])
    return switched(nodes, lambda node: site.switches[node].fail_syncs(errno.EIO, path),
                    lambda node: site.switches[node].fail_syncs(0))


def wrong_clocks(site, rng, hosts):
    error = rng.choice([-1, 1]) * rng.choice([5, 3600, 30 * DAY])
    return switched(hosts, lambda host: site.switches[host].set_clock_error(error),
                    lambda host: site.switches[host].set_clock_error(0))


@contextlib.contextmanager
def wiped(site, rng, nodes):
    """The nodes return empty, and get their votes back as the manual says."""
    site.end(*nodes)
    for node in nodes:
        site.disks[node].wipe()
        site.start(node)
    yield
    for node in nodes:
        wait_until(lambda: any((each["id"], each["role"]) == (node, "reader")
                               for each in site.status().get("nodes", [])),
                   f"node {node} to return as a reader")
        site.admin().run("member", "promote", node)


def spoil(path, rng):
    with open(path, "r+b") as file:
        file.seek(rng.randrange(path.stat().st_size))
        byte = file.read(1)[0]
        file.seek(-1, 1)
        file.write(bytes([byte ^ rng.randrange(1, 256)]))


@contextlib.contextmanager
def damaged(site, rng, nodes):
    """Bytes change in the packs and in the index's tables, or such a file goes."""
    with stopped(site, rng, nodes):
        for node in nodes:
            files = sorted(path for path in (site.disks[node].data / "store").rglob("*")
                           if path.suffix in (".pack", ".ldb") and path.stat().st_size > 0)
            for path in rng.sample(files, min(len(files), 2)):
                if rng.random() < 0.2:
                    path.unlink()
                else:
                    spoil(path, rng)
    yield
    wait_until(lambda: site.admin().run("check", "--repair", check=False).returncode == 0,
               "the damage to be repaired")


# What may strike every node at once.
PASSING = [killed, stopped, powerless, paused, cut_off, cut_off_from_nodes, narrow,
           losing_large_packets, full, failing_syncs, wrong_clocks]
# What the cluster must serve through, if it strikes a minority.
LASTING = [*PASSING, wiped, damaged]
# What may strike the host of a mount.
OF_CLIENTS = [cut_off, narrow, losing_large_packets, wrong_clocks]
