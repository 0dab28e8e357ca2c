#!/usr/bin/python3
"""What each replica stores for two copies of /usr/include, and for a 4 KiB append with fsync."""

import os
import subprocess

from targets import varve_cluster

APPENDS = 2000


def on_disk(path):
    return int(subprocess.check_output(["du", "-sB1", path]).split()[0])


def store_size(cluster):
    """Of the largest store, without the Raft log, once the nodes have stopped."""
    cluster.settle()
    cluster.down()
    size = max(on_disk(cluster.home(node) / "data/store") for node in cluster.nodes)
    cluster.up()
    return size


def main():
    with varve_cluster() as cluster:
        with cluster.mount() as mount:
            for copy in ("one", "two"):
                subprocess.run(["cp", "-a", "/usr/include", mount / copy], check=True)
        original = 2 * on_disk("/usr/include")
        stored = store_size(cluster)
        print(f"two copies of /usr/include: {original / 2**20:.0f} MiB on the host, "
              f"{stored / 2**20:.1f} MiB in a store, {stored / original:.1%}")

        with cluster.mount() as mount, open(mount / "log", "ab", buffering=0) as log:
            for _ in range(APPENDS):
                log.write(os.urandom(4096))
                os.fsync(log.fileno())
        print(f"a 4 KiB append with fsync: {(store_size(cluster) - stored) / APPENDS:,.0f} bytes")


if __name__ == "__main__":
    main()
