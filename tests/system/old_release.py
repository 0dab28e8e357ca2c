#!/usr/bin/python3
"""The program of release 0.1.0, built from this repository's history into build-0.1.0.

VARVE_OLD_RELEASE may name a ready binary instead. Run this file to build it ahead of the tests.
"""

import copy
import fcntl
import os
import shutil
import subprocess
from pathlib import Path

from harness import ROOT

RELEASE = "0.1.0"
COMMIT = "f390a66"
HOME = ROOT / f"build-{RELEASE}"


def is_available():
    """False in a copy of the source that lacks the history."""
    return "VARVE_OLD_RELEASE" in os.environ or subprocess.run(
        ["git", "-C", ROOT, "cat-file", "-e", COMMIT], stderr=subprocess.DEVNULL).returncode == 0


def build(program):
    source, objects = HOME / "source", HOME / "objects"
    for leftover in source, objects:
        shutil.rmtree(leftover, ignore_errors=True)
    source.mkdir()
    archive = subprocess.check_output(["git", "-C", ROOT, "archive", COMMIT])
    subprocess.run(["tar", "-x", "-C", source], input=archive, check=True)
    # This build type has no flags, so nothing is optimised and the build is quick.
    subprocess.run(["cmake", "-S", source, "-B", objects, "-G", "Ninja", "-DCMAKE_BUILD_TYPE=None"],
                   stdout=subprocess.DEVNULL, check=True)
    subprocess.run(["ninja", "-C", objects, "--quiet", "varve"], check=True)
    (objects / "varve").rename(program)
    shutil.rmtree(objects)
    shutil.rmtree(source)


def binary():
    if "VARVE_OLD_RELEASE" in os.environ:
        return Path(os.environ["VARVE_OLD_RELEASE"]).resolve()
    HOME.mkdir(exist_ok=True)
    program = HOME / "varve"
    with open(HOME / "lock", "w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not program.exists():
            build(program)
    return program


def old(varve):
    """A copy of a Varve or a Store that runs the old release."""
    twin = copy.copy(varve)
    twin.binary = binary()
    return twin


if __name__ == "__main__":
    if is_available():
        print(binary())
