#!/usr/bin/python3
"""The time of `varve find`, as a fresh process each time, over many names."""

import argparse
import os
import statistics
import subprocess
import tempfile
import time
from pathlib import Path

VARVE = os.environ.get("VARVE", str(Path(__file__).resolve().parents[2] / "build/varve"))
SEARCHES = [["report-000077"], ["-i", "RÉPORT"], ["*77-*.txt"], ["--regex", r"7-\d*77\.txt$"], [""]]


def fill(store: str, work: Path, names: int, width: int) -> None:
    """Makes /names, with `width` empty files in each directory. All their names differ."""
    subprocess.run([VARVE, "create", "-s", store], check=True)
    seed = work / "seed"
    seed.mkdir()
    files = [seed / str(number) for number in range(width)]
    for file in files:
        file.touch()
    with subprocess.Popen([VARVE, "shell", "-s", store], text=True, bufsize=1,
                          stdin=subprocess.PIPE, stdout=subprocess.PIPE) as shell:
        assert shell.stdin is not None and shell.stdout is not None
        shell.stdin.write("mkdir /names\n")
        for directory in range(names // width):
            files = [file.rename(seed / f"report-{directory:06}-{number:06}.txt")
                     for number, file in enumerate(files)]
            shell.stdin.write(f"import '{seed}' /names/{directory}\npwd\n")
            if not shell.stdout.readline():
                raise SystemExit("the import failed")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--full", action="store_true", help="1,000,000 names, not 100,000")
    parser.add_argument("--width", type=int, default=1000, help="names in each directory")
    parser.add_argument("--store", help="one that does not exist yet (default: a temporary disk)")
    options = parser.parse_args()
    names = 1_000_000 if options.full else 100_000
    with tempfile.TemporaryDirectory(prefix="varve-bench-") as directory:
        store = options.store or f"{directory}/names.varve"
        fill(store, Path(directory), names, options.width)
        print(f"{names} names, {options.width} to a directory; medians of 5")
        for search in SEARCHES:
            times = []
            for _ in range(5):
                start = time.monotonic()
                output = subprocess.check_output([VARVE, "find", "-s", store, *search])
                times.append(time.monotonic() - start)
            print(f"  {statistics.median(times):.3f} s, {len(output.splitlines())} found: {search}")


if __name__ == "__main__":
    main()
