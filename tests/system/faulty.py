"""Wrong wall clocks and failing syncs for real processes, through the preloaded faulty.c."""

import copy
import os
import struct
from pathlib import Path

from mounting import opened, run

# struct switches
CLOCK_ERROR, SYNC_ERRNO, SYNC_PATH, SIZE = 0, 8, 16, 256


class Switches:
    """Turns the faults of some processes on and off while they run."""

    def __init__(self, scope):
        library = scope.directory / "faulty.so"
        if not library.exists():
            run("cc", "-shared", "-fPIC", "-o", library, Path(__file__).with_name("faulty.c"))
        self.path = scope.new_path("switches")
        self.path.write_bytes(bytes(SIZE))
        self.env = {"LD_PRELOAD": str(library), "FAULTY_SWITCHES": str(self.path),
                    "ASAN_OPTIONS": "verify_asan_link_order=0"}

    def attach(self, varve):
        """A copy of a Varve or a Store whose processes obey these switches."""
        twin = copy.copy(varve)
        twin.env = varve.env | self.env
        return twin

    def write(self, offset, data):
        with opened(self.path, os.O_WRONLY) as fd:
            os.pwrite(fd, data, offset)

    def set_clock_error(self, seconds):
        self.write(CLOCK_ERROR, struct.pack("q", seconds))

    def fail_syncs(self, code, path=""):
        """Syncs of files whose paths contain `path` fail with this errno value. 0 ends that.

        "$" stands for the end of a path.
        """
        if code != 0:
            self.write(SYNC_PATH, path.encode() + b"\0")
        self.write(SYNC_ERRNO, struct.pack("q", code))
