#!/usr/bin/python3
"""What an operation costs on a cluster at one size and at ten times that size. Needs root.

Each is timed twice: warm, with whatever the writing left in the caches, and cold, after a restart
of the nodes and with the kernel's caches dropped.
"""

import argparse
import concurrent.futures
import os
import random
import statistics
import time
from pathlib import Path

from targets import varve_cluster
from harness import peak_memory, wait_until

MIB = 1 << 20
SAMPLES = 500
PER_DIRECTORY = 1000


def median_ms(operation, draw):
    """Of operation(draw()), without the drawing."""
    times = []
    for _ in range(SAMPLES):
        argument = draw()
        start = time.perf_counter()
        operation(argument)
        times.append(time.perf_counter() - start)
    return statistics.median(times) * 1000


def fsync(path):
    fd = os.open(path, os.O_RDONLY)
    os.fsync(fd)
    os.close(fd)


def make_files(paths):
    """Many at once, as that is quicker."""
    with concurrent.futures.ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda group: [os.mknod(path) for path in group], paths))


class Files:
    """A tree of empty files, 1000 to a directory."""

    count = 0

    def path(self, top, number):
        return f"{top}/{number // PER_DIRECTORY}/{number}"

    def grow(self, top, count):
        firsts = range(self.count, count, PER_DIRECTORY)
        for first in firsts:
            os.makedirs(os.path.dirname(self.path(top, first)), exist_ok=True)
        make_files([self.path(top, number) for number in range(first, first + PER_DIRECTORY)]
                   for first in firsts)
        self.count = count

    def costs(self, top):
        def some_path():
            """The kernel knows its directory, so that one name is looked up at either size."""
            path = self.path(top, random.randrange(self.count))
            os.stat(os.path.dirname(path))
            return path

        def create(path):
            os.mknod(f"{path}-{random.random()}")
            fsync(top)

        return {"stat": median_ms(os.stat, some_path),
                "create and fsync": median_ms(create, some_path)}


class Entries(Files):
    """One directory."""

    def path(self, top, number):
        return f"{top}/{number}"


class Bytes:
    """One file of random bytes; the count is of MiB."""

    count = 0

    def grow(self, top, count):
        with open(f"{top}/file", "ab") as file:
            for _ in range(self.count, count):
                file.write(os.urandom(MIB))
        self.count = count

    def costs(self, top):
        def offset():
            return random.randrange(self.count * MIB // 4096) * 4096

        def overwrite(at):
            os.pwrite(fd, os.urandom(4096), at)
            os.fsync(fd)

        fd = os.open(f"{top}/file", os.O_RDWR)
        costs = {"4 KiB read": median_ms(lambda at: os.pread(fd, 4096, at), offset),
                 "4 KiB overwrite and fsync": median_ms(overwrite, offset)}
        os.close(fd)
        return costs


def restart_seconds(cluster):
    """From starting a follower that was killed until it has caught up."""
    node = cluster.followers()[0]
    applied = cluster.status()["nodes"][node - 1]["applied"]
    cluster.kill(node)
    start = time.monotonic()
    cluster.start(node)
    wait_until(lambda: cluster.status()["nodes"][node - 1].get("applied", 0) >= applied)
    return time.monotonic() - start


def costs_on(cluster, subject, state):
    with cluster.mount() as mount:
        return {f"{name}, {state}": cost for name, cost in subject.costs(mount.path).items()}


def make_cold(cluster):
    cluster.down()
    cluster.up()
    os.sync()
    Path("/proc/sys/vm/drop_caches").write_text("3")


def measure(kind, label, size):
    with varve_cluster() as cluster:
        subject = kind()
        costs = []
        for count in (size, 10 * size):
            with cluster.mount() as mount:
                subject.grow(mount.path, count)
            os.sync()
            warm = costs_on(cluster, subject, "warm")
            memory = max(peak_memory(cluster.pid(node)) for node in cluster.nodes) / MIB
            restart = restart_seconds(cluster)
            make_cold(cluster)
            costs.append(warm | costs_on(cluster, subject, "cold"))
        for name, small in sorted(costs[0].items()):
            large = costs[1][name]
            print(f"| {size:,} and {10 * size:,} {label} | {name} | {small:.2f} | {large:.2f} "
                  f"| {large / small:.2f}× |")
        print(f"  a node's peak memory: {memory:.0f} MiB; its restart: {restart:.2f} s", flush=True)


def main():
    cases = {"files": (Files, "files", 100_000), "entries": (Entries, "entries", 10_000),
             "bytes": (Bytes, "MiB in a file", 1024)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--full", action="store_true", help="ten times larger; needs 35 GiB")
    parser.add_argument("--only", choices=cases)
    options = parser.parse_args()
    print("| sizes | operation | ms | ms at 10× | growth |")
    for name, (kind, label, size) in cases.items():
        if options.only in (None, name):
            measure(kind, label, size if options.full else size // 10)


if __name__ == "__main__":
    main()
