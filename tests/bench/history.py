#!/usr/bin/python3
"""How the cost of opening a moment grows with the commits, and that of a diff with the tree."""

import argparse
import os
import random
import statistics
import subprocess
import time

from targets import varve_cluster

FILES_PER_DIRECTORY = 100


def median_ms(actions):
    times = []
    for action in actions:
        start = time.monotonic()
        action()
        times.append(time.monotonic() - start)
    return statistics.median(times) * 1000


def volume(cluster, name):
    store = cluster.via(volume=name)
    store("create")
    return store


def open_moments(cluster, commits):
    """Milliseconds to read a file at a random moment: in a mount, and as a new process."""
    store = volume(cluster, f"commits{commits}")
    with store.mount() as mount:
        with open(mount / "file", "wb", buffering=0) as file:
            for number in range(commits):
                os.pwrite(file.fileno(), b"%12d" % number, 0)
                os.fsync(file.fileno())
        moments = random.sample([entry["time"] for entry in store.json("log", "/file")], 100)
        mounted = median_ms((mount / ".history" / each / "file").read_bytes for each in moments)
    fresh = median_ms(lambda t=each: store("cat", "-t", t, "/file") for each in moments[:30])
    return mounted, fresh


def diffs(cluster, files):
    """Milliseconds of `varve diff` after 10 and after 1,000 of the files have changed."""
    store = volume(cluster, f"files{files}")
    names = [f"{number // FILES_PER_DIRECTORY}/{number}" for number in range(files)]
    results = []
    with store.mount() as mount:
        for directory in range(files // FILES_PER_DIRECTORY):
            (mount / str(directory)).mkdir()
        for name in names:
            (mount / name).touch()
        for changes in (10, 1000):
            before = store.json("snapshot", "create", f"before{changes}")["time"]
            for name in random.sample(names, changes):
                (mount / name).write_text(before)
            after = store.json("snapshot", "create", f"after{changes}")["time"]
            assert len(store.json("diff", before, after)) == changes
            results.append(median_ms(
                [lambda: store("diff", before, after, stdout=subprocess.DEVNULL)] * 9))
    return results


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--full", action="store_true",
                        help="100,000 commits and 100,000 files, not 5,000 and 10,000")
    commits, files = (100_000, 100_000) if parser.parse_args().full else (5000, 10_000)
    with varve_cluster() as cluster:
        few, many = open_moments(cluster, 100), open_moments(cluster, commits)
        for how, a, b in zip(("through .history", "with cat -t"), few, many):
            print(f"a moment {how}: {a:.2f} ms among 100 commits, "
                  f"{b:.2f} ms among {commits:,}, {b / a:.2f} times")
        small, large = diffs(cluster, 1000), diffs(cluster, files)
        for changes, a, b in zip((10, 1000), small, large):
            print(f"a diff of {changes:,} changes: {a:.1f} ms among 1,000 files, "
                  f"{b:.1f} ms among {files:,}, {b / a:.2f} times")


if __name__ == "__main__":
    main()
