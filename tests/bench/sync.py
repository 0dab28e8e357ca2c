#!/usr/bin/python3
"""What a sync moves: a first upload, a clone, 100 bytes inserted into a large file, and nothing."""

import argparse
import filecmp
import json
import os
import tempfile
import time
from pathlib import Path

from targets import varve_cluster

MIB = 2**20


def make_tree(top, files, mebibytes):
    for number in range(files):
        directory = top / str(number // 1000)
        directory.mkdir(parents=True, exist_ok=True)
        (directory / str(number)).write_text(str(number))
    with (top / "large").open("wb") as file:
        for _ in range(mebibytes):
            file.write(os.urandom(MIB))


def insert(source, target, mebibytes):
    with source.open("rb") as old, target.open("wb") as new:
        for number in range(mebibytes):
            new.write(os.urandom(100) if number == mebibytes // 2 else b"")
            new.write(old.read(MIB))


def measure(cluster, label, *args):
    start = time.monotonic()
    result = json.loads(cluster.out(*args, "--json", timeout=3600))
    print(f"{label}: sent {result['sent']['bytes']:,} and received "
          f"{result['received']['bytes']:,} bytes in {time.monotonic() - start:.2f} s", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--full", action="store_true", help="1 GiB and 100,000 files; needs 9 GiB")
    parser.add_argument("--files", type=int, help="so many small files instead")
    options = parser.parse_args()
    files, mebibytes = (100_000, 1024) if options.full else (5000, 64)
    files = options.files or files
    print(f"{files:,} small files and one of {mebibytes} MiB")
    with tempfile.TemporaryDirectory(prefix="varve-bench-") as name, varve_cluster() as cluster:
        work = Path(name)
        first, second = ("-s", work / "first.varve"), ("-s", work / "second.varve")
        make_tree(work / "tree", files, mebibytes)
        cluster("create", *first)
        cluster("import", *first, work / "tree", "/tree", timeout=3600)
        measure(cluster, "link", "link", *first, cluster.name)
        measure(cluster, "clone", "clone", cluster.name, second[1])
        insert(work / "tree/large", work / "edited", mebibytes)
        cluster("import", *first, work / "edited", "/tree/large", timeout=3600)
        measure(cluster, "100 bytes inserted, up", "sync", *first)
        measure(cluster, "100 bytes inserted, down", "sync", *second)
        measure(cluster, "no change", "sync", *first)
        cluster("export", *second, "/tree/large", work / "tree/large", timeout=3600)
        if not filecmp.cmp(work / "edited", work / "tree/large", shallow=False):
            raise SystemExit("the second disk's file differs")


if __name__ == "__main__":
    main()
