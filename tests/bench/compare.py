#!/usr/bin/python3
"""Varve beside GlusterFS replica 3 and MooseFS goal 3: interleaved runs, medians and ratios.

Needs root, and installs the peers if they are missing.
"""

import argparse
import shutil
import statistics
import subprocess
import sys
from pathlib import Path

from plot import plot_ratios
from targets import HERE, format_value, run_workloads, two_mounts

PEERS = ["gluster", "moosefs"]
# The ratio to the better peer that Varve aims for.
GOALS = {
    "seq_write": 1.0, "seq_read": 1.0, "small_create": 10, "small_read": 3, "stat_walk": 4,
    "fsync_append": 1.3, "rand_write": 1.5, "rand_read": 1.5, "untar": 6, "rm_tree": 2, "git": 4,
}


def run_once(system, options):
    with two_mounts(system) as (writer, reader):
        return run_workloads(writer, reader, options)


def ratio_to_best(medians, unit):
    """Above 1 if Varve is the faster. None without both it and a peer."""
    peers = [medians[peer] for peer in PEERS if peer in medians]
    if not peers or "varve" not in medians:
        return None
    return min(peers) / medians["varve"] if unit == "ms" else medians["varve"] / max(peers)


def report(runs):
    """Prints a Markdown table, and returns the ratios by workload."""
    print(f"| workload | {' | '.join(runs)} | ratio | goal |")
    print("| --- |" + " ---: |" * (len(runs) + 2))
    ratios = {}
    for workload, first in next(iter(runs.values()))[0].items():
        medians = {system: statistics.median(run[workload]["value"] for run in results)
                   for system, results in runs.items()}
        ratio = ratios[workload] = ratio_to_best(medians, first["unit"])
        cells = [format_value(value, first["unit"]) for value in medians.values()]
        cells += [f"{ratio:.2f}×" if ratio else "", f"{GOALS[workload]}×"]
        print(f"| `{workload}`, {first['unit']} | {' | '.join(cells)} |")
    return ratios


def main():
    parser = argparse.ArgumentParser(description=__doc__,
                                     epilog="Other options go to tests/bench/workloads.")
    parser.add_argument("--runs", type=int, default=3)
    parser.add_argument("--systems", default=",".join(["varve", *PEERS]), metavar="a,b")
    parser.add_argument("--plot", type=Path, metavar="FILE.svg")
    arguments, options = parser.parse_known_args()
    runs = {system: [] for system in arguments.systems.split(",")}
    if set(runs) != {"varve"} and not all(map(shutil.which, ["glusterd", "mfsmaster"])):
        subprocess.run([HERE / "peer", "install"], check=True)
    for number in range(arguments.runs):
        for system, results in runs.items():
            results.append(run_once(system, options))
            values = " ".join(f"{result['value']:.6g}" for result in results[-1].values())
            print(f"run {number + 1}, {system}: {values}", file=sys.stderr)
    ratios = report(runs)
    if arguments.plot:
        arguments.plot.write_text(plot_ratios(ratios, GOALS))


if __name__ == "__main__":
    main()
