#!/usr/bin/python3
"""How long a writer that calls fsync stalls at each kind of fault. Needs root."""

import argparse
import statistics
import time

from targets import scratch_scope
from failover import FAULTS, Appender, stopped
from harness import Varve
from hosts import HostedCluster, Hosts


def stall(site, appender, fault, on_leader):
    leader = site.await_health()
    appender.await_progress(200)
    appender.take_longest()
    with fault(site, leader if on_leader else leader % 3 + 1):
        time.sleep(0.3)
        appender.await_progress(50)
        return appender.take_longest() * 1000


def measure(site, rounds):
    mount = site.client(4).mount()
    idle = site.client(5).mount()
    (idle / "idle").touch()
    appender = Appender(mount / "log")
    cases = [(fault, True) for fault in [*FAULTS, stopped]] + [(fault, False) for fault in FAULTS]
    print(f"{'fault':<20}{'median ms':>10}{'worst ms':>10}")
    for fault, on_leader in cases:
        stalls = [stall(site, appender, fault, on_leader) for _ in range(rounds)]
        name = f"{'leader' if on_leader else 'follower'} {fault.__name__}"
        print(f"{name:<20}{statistics.median(stalls):>10.0f}{max(stalls):>10.0f}", flush=True)
    appender.finish()
    assert (idle / "log").read_bytes() == appender.expected()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=5, help="faults of each kind")
    rounds = parser.parse_args().rounds
    with Hosts(5) as hosts, scratch_scope() as scope:
        measure(HostedCluster(Varve(scope), hosts), rounds)


if __name__ == "__main__":
    main()
