#!/usr/bin/python3
"""The workloads on hosts that are 1 ms apart, and on the same hosts with no delay. Needs root.

Each node sits behind relay.py, so no support from the kernel is needed. The relays' own cost shows
in the first column.
"""

import argparse
import subprocess
import sys

from targets import HERE, format_value, run_workloads, scratch_scope
from harness import Varve
from hosts import PORT, HostedCluster, Hosts

CLIENT = 4


def relayed_cluster(scope, hosts, milliseconds):
    site = HostedCluster(Varve(scope), hosts, start=False, listen=f"127.0.0.1:{PORT}")
    for node in site.nodes:
        relay = [sys.executable, HERE / "relay.py", hosts.address(node), PORT, milliseconds]
        scope.processes.append(subprocess.Popen([*hosts.prefix(node), *map(str, relay)]))
    site.start_all()
    return site


def measure(milliseconds, options):
    with Hosts(CLIENT) as hosts, scratch_scope() as scope:
        store = relayed_cluster(scope, hosts, milliseconds).client(CLIENT)
        with store.mount() as writer, store.mount() as reader:
            return run_workloads(writer, reader, options)


def main():
    parser = argparse.ArgumentParser(description=__doc__,
                                     epilog="Other options go to tests/bench/workloads.")
    parser.add_argument("--delay", type=float, default=1, metavar="MS", help="each way")
    arguments, options = parser.parse_known_args()
    near, far = measure(0, options), measure(arguments.delay, options)
    print(f"| workload | no delay | {arguments.delay:g} ms each way |\n| --- | ---: | ---: |")
    for name, result in near.items():
        cells = (format_value(each[name]["value"], result["unit"]) for each in (near, far))
        print(f"| `{name}`, {result['unit']} | {' | '.join(cells)} |")


if __name__ == "__main__":
    main()
