#!/usr/bin/python3
"""What an operation costs on a cluster at one size and at ten times that size. Needs root.

The two clusters run side by side and take turns, so that noise falls on both. Each operation is
timed warm, with whatever the writing left in the caches, and cold, after a restart of the nodes and
with the kernel's caches dropped.
"""

import argparse
import concurrent.futures
import contextlib
import os
import random
import statistics
import time
from pathlib import Path

from targets import varve_cluster
from harness import peak_memory, wait_until
from mounting import commit, opened

MIB = 1 << 20
SAMPLES = 500
PER_DIRECTORY = 1000


def timed(operation, *args):
    start = time.perf_counter()
    operation(*args)
    return time.perf_counter() - start


class Files:
    """A tree of empty files, 1000 to a directory. An operation returns its seconds."""

    def __init__(self, count):
        self.count = count
        self.operations = {"stat": self.stat, "create and fsync": self.create}

    def path(self, top, number):
        return f"{top}/{number // PER_DIRECTORY}/{number}"

    def fill(self, top):
        def make(first):
            os.makedirs(os.path.dirname(self.path(top, first)), exist_ok=True)
            for number in range(first, first + PER_DIRECTORY):
                os.mknod(self.path(top, number))

        with concurrent.futures.ThreadPoolExecutor(4) as pool:
            list(pool.map(make, range(0, self.count, PER_DIRECTORY)))

    def some_path(self, top):
        """The kernel knows its directory, so that one name is looked up at either size."""
        path = self.path(top, random.randrange(self.count))
        os.stat(os.path.dirname(path))
        return path

    def stat(self, top):
        return timed(os.stat, self.some_path(top))

    def create(self, top):
        return timed(os.mknod, f"{self.some_path(top)}-{random.random()}") + timed(commit, top)


class Entries(Files):
    """One directory."""

    def path(self, top, number):
        return f"{top}/{number}"


class Bytes:
    """One file of random bytes; the count is of MiB."""

    def __init__(self, count):
        self.count = count
        self.operations = {"4 KiB read": self.read, "4 KiB overwrite and fsync": self.overwrite}

    def fill(self, top):
        with open(f"{top}/file", "wb") as file:
            for _ in range(self.count):
                file.write(os.urandom(MIB))

    def some_offset(self):
        return random.randrange(self.count * MIB // 4096) * 4096

    def read(self, top):
        with opened(f"{top}/file") as fd:
            return timed(os.pread, fd, 4096, self.some_offset())

    def overwrite(self, top):
        with opened(f"{top}/file", os.O_WRONLY) as fd:
            return timed(os.pwrite, fd, os.urandom(4096), self.some_offset()) + timed(os.fsync, fd)


def await_rest(clusters):
    """Waits out the indexes' compactions: until the nodes use under half a core."""
    def ticks():
        stats = (Path(f"/proc/{cluster.pid(node)}/stat").read_text().split()
                 for cluster in clusters for node in cluster.nodes)
        return sum(int(fields[13]) + int(fields[14]) for fields in stats)

    def at_rest():
        before = ticks()
        time.sleep(1)
        return ticks() - before < os.sysconf("SC_CLK_TCK") / 2

    os.sync()
    wait_until(at_rest, "the nodes to come to rest")


def compare(clusters, subjects, state):
    await_rest(clusters)
    with contextlib.ExitStack() as stack:
        tops = [stack.enter_context(cluster.mount()).path for cluster in clusters]
        for name in subjects[0].operations:
            turns = [[subject.operations[name](top) for subject, top in zip(subjects, tops)]
                     for _ in range(SAMPLES)]
            large, small = (statistics.median(times) * 1000 for times in zip(*turns))
            print(f"| {name}, {state} | {small:.2f} | {large:.2f} | {large / small:.2f}× |")


def restart_seconds(cluster):
    """From starting a follower that was killed until it has caught up."""
    node = cluster.followers()[0]
    applied = cluster.status()["nodes"][node - 1]["applied"]
    cluster.kill(node)
    start = time.monotonic()
    cluster.start(node)
    wait_until(lambda: cluster.status()["nodes"][node - 1].get("applied", 0) >= applied)
    return time.monotonic() - start


def measure(kind, label, size):
    print(f"{size:,} and {10 * size:,} {label}:\n| operation | ms | ms at 10× | growth |")
    with varve_cluster() as large, varve_cluster() as small:
        clusters, subjects = [large, small], [kind(10 * size), kind(size)]
        for cluster, subject in zip(clusters, subjects):
            with cluster.mount() as mount:
                subject.fill(mount.path)
        compare(clusters, subjects, "warm")
        memory = max(peak_memory(large.pid(node)) for node in large.nodes) / MIB
        restart = restart_seconds(large)
        for cluster in clusters:
            cluster.down()
            cluster.up()
        os.sync()
        Path("/proc/sys/vm/drop_caches").write_text("3")
        compare(clusters, subjects, "cold")
        print(f"a node's peak memory: {memory:.0f} MiB; its restart: {restart:.2f} s", flush=True)


def main():
    cases = {"files": (Files, "files", 100_000), "entries": (Entries, "entries", 10_000),
             "bytes": (Bytes, "MiB in a file", 1024)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--full", action="store_true", help="ten times larger; needs 38 GiB")
    parser.add_argument("--only", choices=cases)
    options = parser.parse_args()
    for name, (kind, label, size) in cases.items():
        if options.only in (None, name):
            measure(kind, label, size if options.full else size // 10)


if __name__ == "__main__":
    main()
