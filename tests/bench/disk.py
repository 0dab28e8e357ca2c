#!/usr/bin/python3
"""A tree and a large file go into a disk and out again: size, speed and peak memory."""

import argparse
import os
import subprocess
import tempfile
import time
from pathlib import Path

VARVE = os.environ.get("VARVE", str(Path(__file__).resolve().parents[2] / "build/varve"))
MIB = 2**20


def measure(*args: object) -> tuple[float, float]:
    """Runs the program, and returns its seconds and its peak of resident MiB."""
    start = time.monotonic()
    pid = os.posix_spawn(VARVE, [VARVE, *map(str, args)], os.environ)
    _, status, usage = os.wait4(pid, 0)
    if status != 0:
        raise SystemExit(f"varve {args} failed")
    return time.monotonic() - start, usage.ru_maxrss / 1024


def round_trip(source: Path, work: Path) -> None:
    files = [path for path in [source, *source.rglob("*")]
             if path.is_file() and not path.is_symlink()]
    size = sum(path.stat().st_size for path in files) / MIB
    print(f"{source.name}: {len(files)} files, {size:.0f} MiB")
    disk, copy = work / f"{source.name}.varve", work / f"{source.name}.copy"
    measure("create", "-s", disk)
    for verb, origin, target in [("import", source, "/it"), ("export", "/it", copy)]:
        seconds, memory = measure(verb, "-s", disk, origin, target)
        print(f"  {verb}: {seconds:.1f} s, {size / seconds:.0f} MiB/s, "
              f"{len(files) / seconds:.0f} files/s, peak memory {memory:.0f} MiB")
    subprocess.run(["diff", "-rq", "--no-dereference", source, copy], check=True)
    print(f"  the copy is equal; the disk takes {disk.stat().st_size / MIB / size:.1%} of the size")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--full", action="store_true", help="10 GiB, not 512 MiB; needs 31 GiB")
    parser.add_argument("--tree", type=Path, default=Path("/usr/include"))
    options = parser.parse_args()
    with tempfile.TemporaryDirectory(prefix="varve-bench-") as directory:
        work = Path(directory)
        round_trip(options.tree, work)
        with (work / "random").open("wb") as file:
            for _ in range(10240 if options.full else 512):
                file.write(os.urandom(MIB))
        round_trip(work / "random", work)


if __name__ == "__main__":
    main()
