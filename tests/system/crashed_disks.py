#!/usr/bin/python3
"""Disks whose commit a crash has cut short. Run this with VARVE set to release 0.1.0 to make the
archive of that release's, whose journals say less about their disk than later ones do."""

import random
import shutil
import subprocess
import tarfile
import tempfile
from pathlib import Path

from harness import PATIENCE, ROOT, Scope, Store
from trees import put

ARCHIVE = ROOT / "tests/fixtures/journals/0.1.0.tar.xz"
OLD = {"first": b"first", "second": b"second"}
NEW = OLD | {"third": random.Random(1).randbytes(30_000)}
# Whole disks that the journals do not belong to, and what each holds.
OTHERS = {
    "backup": {"first": b"first"},
    "sibling": OLD | {"own": b"own"},
    "twin": {"first": b"first", "second": b"SECOND"},
    "stranger": {"one": b"1", "two": b"2", "three": b"3"},
}


def disk_at(scope, path):
    return Store(scope, "disk", path)


def journal_of(path):
    return Path(f"{path}-journal")


def is_hot(journal):
    return journal.exists() and journal.read_bytes()[:1] not in (b"", b"\0")


def add(scope, path, content):
    if not path.exists():
        disk_at(scope, path)("create")
    for name, data in content.items():
        put(disk_at(scope, path), f"/{name}", data)


def make_others(scope, directory):
    """Makes NAME.varve for each of OTHERS, and returns a disk that holds OLD."""
    base = scope.new_path("base").with_suffix(".varve")
    add(scope, base, {"first": b"first"})
    shutil.copy(base, directory / "backup.varve")
    shutil.copy(base, directory / "twin.varve")
    add(scope, directory / "twin.varve", {"second": b"SECOND"})
    add(scope, base, {"second": b"second"})
    shutil.copy(base, directory / "sibling.varve")
    add(scope, directory / "sibling.varve", {"own": b"own"})
    add(scope, directory / "stranger.varve", OTHERS["stranger"])
    return base


def crash_import(disk, source, call, count):
    """Kills an import as it makes that system call on the disk. False if it made fewer."""
    tracer = ["strace", "-f", "-o", "/dev/null", "-P", disk.name, "-e", f"trace={call}",
              "-e", f"inject={call}:signal=KILL:when={count}"]
    command = [*tracer, disk.binary, "import", source, "/third"]
    environment = disk.env | {"ASAN_OPTIONS": "detect_leaks=0"}  # that check cannot be traced
    return subprocess.run(command, env=environment, timeout=PATIENCE).returncode != 0


def make_all(scope, directory):
    """Makes OTHERS, and a crashed-*.varve with its journal for each write and sync of a commit."""
    base = make_others(scope, directory)
    (source := scope.new_path("third")).write_bytes(NEW["third"])
    for call in ["pwrite64", "fdatasync"]:
        for count in range(1, 100):
            path = directory / f"crashed-{call}-{count:02}.varve"
            shutil.copy(base, path)
            crashed = crash_import(disk_at(scope, path), source, call, count)
            if not is_hot(journal_of(path)):
                path.unlink()
                journal_of(path).unlink(missing_ok=True)
            if not crashed:
                break


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as top:
        (made := Path(top) / "disks").mkdir()
        make_all(Scope(Path(top)), made)
        with tarfile.open(ARCHIVE, "x:xz") as archive:
            for file in sorted(made.iterdir()):
                archive.add(file, file.name)
