#!/usr/bin/python3
"""Elections and memory under full load, with a follower frozen for the last quarter of it."""

import argparse
import os
import shutil
import signal
import time
from concurrent.futures import ThreadPoolExecutor

from targets import varve_cluster
from harness import peak_memory
from mounting import MIB, opened


def write_bulk(cluster, mount):
    with opened(mount / "bulk", os.O_WRONLY | os.O_CREAT | os.O_TRUNC) as fd:
        for _ in range(256):
            os.write(fd, os.urandom(MIB))
        os.fsync(fd)
    cluster.run("prune", "--before", "now")


def write_small_files(_, mount):
    (mount / "small").mkdir()
    for number in range(500):
        (mount / f"small/{number}").write_bytes(os.urandom(4000))
    shutil.rmtree(mount / "small")


def sync_often(_, mount):
    with opened(mount / "synced", os.O_WRONLY | os.O_CREAT | os.O_TRUNC) as fd:
        for _ in range(100):
            os.write(fd, os.urandom(200))
            os.fsync(fd)


def load(cluster, mounts, seconds):
    end = time.monotonic() + seconds

    def repeat(work, mount):
        while time.monotonic() < end:
            work(cluster, mount)

    with ThreadPoolExecutor() as pool:
        list(pool.map(repeat, (write_bulk, write_small_files, sync_often), mounts))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=int, default=40, help="600 for the full run")
    seconds = parser.parse_args().seconds
    with varve_cluster() as cluster:
        mounts = [cluster.mount() for _ in range(3)]
        term = cluster.status()["term"]
        load(cluster, mounts, seconds * 3 / 4)
        frozen = cluster.followers()[0]
        cluster.signal(frozen, signal.SIGSTOP)
        load(cluster, mounts, seconds / 4)
        cluster.signal(frozen, signal.SIGCONT)
        cluster.settle()
        peak = max(peak_memory(cluster.pid(node)) for node in cluster.nodes)
        print(f"{cluster.status()['term'] - term} elections; "
              f"the largest node had {peak // MIB} MiB resident")


if __name__ == "__main__":
    main()
