#!/usr/bin/python3
"""A node that missed much, then an emptied one, catch up under writes and a kill -9."""

import argparse
import os
import shutil
import subprocess
import threading
import time

from targets import varve_cluster
from harness import peak_memory

MIB = 2**20
HOUR = 3600


def write(cluster, mebibytes):
    source = cluster.directory / "noise"
    source.write_bytes(os.urandom(mebibytes * MIB))
    cluster.run("import", source, f"/{time.time_ns()}", timeout=HOUR)


def disk_use(path):
    du = subprocess.run(["du", "-sm", path], capture_output=True, text=True, check=False)
    return int(du.stdout.split()[0])


def catch_up(cluster, node, what):
    """Returns the node's peak memory."""
    missed = disk_use(cluster.home(cluster.leader()) / "data/store")
    stop = threading.Event()
    written = []

    def keep_writing():
        while not stop.is_set():
            write(cluster, 8)
            written.append(8)

    writer = threading.Thread(target=keep_writing)
    writer.start()
    start = time.monotonic()
    try:
        cluster.start(node)
        while disk_use(cluster.home(node)) < missed // 2:
            time.sleep(0.1)
        peak = peak_memory(cluster.pid(node))
        cluster.kill(node)
        cluster.start(node)
        while (own := cluster.status()["nodes"][node - 1])["applied"] == 0 or own["lag"] > 16:
            time.sleep(0.1)
        seconds = time.monotonic() - start
        assert writer.is_alive()
    finally:
        stop.set()
        writer.join()
    print(f"{what}: {missed} MiB in {seconds:.1f} s, killed half way, "
          f"while {sum(written)} MiB more were written", flush=True)
    return max(peak, peak_memory(cluster.pid(node)))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--full", action="store_true", help="5 GiB, not 512 MiB; needs 30 GiB")
    parser.add_argument("--pieces", type=int, default=4, help="of 128 MiB each")
    options = parser.parse_args()
    with varve_cluster() as cluster:
        node = cluster.followers()[0]
        cluster.stop(node)
        for _ in range(40 if options.full else options.pieces):
            write(cluster, 128)
        peaks = [catch_up(cluster, node, "a lagging node")]
        cluster.stop(node)
        shutil.rmtree(cluster.home(node) / "data")
        peaks.append(catch_up(cluster, node, "an emptied node"))
        print(cluster.out("check", timeout=HOUR), end="")
        peaks += [peak_memory(cluster.pid(each)) for each in cluster.nodes]
        logs = [disk_use(data) - disk_use(data / "store")
                for data in (cluster.home(each) / "data" for each in cluster.nodes)]
        print(f"peak memory of any node: {max(peaks) // MIB} MiB; "
              f"largest Raft log: {max(logs)} MiB")


if __name__ == "__main__":
    main()
