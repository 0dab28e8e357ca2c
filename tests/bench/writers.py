#!/usr/bin/python3
"""One writer against sixteen over four mounts: their total, and the slowest one's share."""

import argparse
import contextlib
import multiprocessing
import os
import statistics
import tempfile
import time

from targets import varve_cluster
from mounting import commit

MIB = 1 << 20
# Neither always goes first, as the store grows meanwhile.
ORDER = [1, 16, 16, 1] * 2


def small_files(directory, number):
    with open(f"{directory}/{number}", "wb") as file:
        file.write(os.urandom(4096))


def synced_appends(directory, _):
    with open(f"{directory}/log", "ab", buffering=0) as file:
        file.write(os.urandom(4096))
        os.fsync(file.fileno())


def bulk(directory, _):
    fd = os.open(f"{directory}/bulk", os.O_WRONLY | os.O_CREAT)
    os.lseek(fd, 0, os.SEEK_END)
    os.write(fd, os.urandom(MIB))
    os.close(fd)


WORKLOADS = {"4 KiB files/s": small_files, "fsyncs/s": synced_appends, "MiB/s": bulk}


def write(step, directory, seconds):
    """The rate of steps, all of which are durable when it returns."""
    start = time.monotonic()
    count = 0
    while time.monotonic() - start < seconds:
        step(directory, count)
        count += 1
    commit(directory)
    return count / (time.monotonic() - start)


def rates(mounts, step, writers, seconds):
    directories = [tempfile.mkdtemp(dir=mounts[number % len(mounts)]) for number in range(writers)]
    with multiprocessing.Pool(writers) as pool:
        return pool.starmap(write, [(step, directory, seconds) for directory in directories], 1)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=3, help="of each run")
    seconds = parser.parse_args().seconds
    print("| workload | 1 writer | 16 writers | slowest, of the mean |")
    with varve_cluster() as cluster, contextlib.ExitStack() as stack:
        mounts = [stack.enter_context(cluster.mount()) for _ in range(4)]
        for name, step in WORKLOADS.items():
            runs = {1: [], 16: []}
            for writers in ORDER:
                runs[writers].append(rates(mounts, step, writers, seconds))
            one, many = (statistics.median(map(sum, each)) for each in runs.values())
            share = min(min(run) / statistics.mean(run) for run in runs[16])
            print(f"| {name} | {one:,.0f} | {many:,.0f} | {share:.0%} |", flush=True)


if __name__ == "__main__":
    main()
