"""Random operations go to two mounts and to one local directory, with the same outcomes.

Descriptors stay open on one mount while the other changes, renames and removes their files. They
take a lock before they read, as docs/guarantees.md asks, but none before they change anything.
VARVE_OPERATIONS sets how many operations, and VARVE_SEED repeats a run.
"""

import collections
import ctypes
import errno
import fcntl
import mmap
import os

import pytest

from marks import on_cluster
from mounting import libc
from test_mount_differential import OPERATIONS, SLOTS, Dice, Side, brief
from trees import describe

# Most of them wait for a commit.
SHARED_OPERATIONS = OPERATIONS // 3


class SharedSide(Side):
    """A directory that another side changes too."""

    def outcome(self, name, arguments):
        outcome = super().outcome(name, arguments)
        if name in ("write", "pwrite") and arguments[0] in self.fds:
            os.close(os.dup(self.fds[arguments[0]]))  # publishes the bytes
        return outcome

    def synchronise(self, slot):
        fcntl.flock(self.fd(slot), fcntl.LOCK_SH)
        fcntl.flock(self.fd(slot), fcntl.LOCK_UN)

    def write(self, slot, data):
        count = super().write(slot, data)
        os.lseek(self.fd(slot), 0, os.SEEK_SET)  # an append's offset ignores the other's appends
        return count

    def pread(self, slot, size, offset):
        self.synchronise(slot)
        return super().pread(slot, size, offset)

    def sendfile(self, slot, size, offset):
        self.synchronise(slot)
        with open(os.memfd_create("copy"), "rb") as copy:
            count = os.sendfile(copy.fileno(), self.fd(slot), offset, size + 1)
            return os.pread(copy.fileno(), count, 0)

    def fstat(self, slot):
        self.synchronise(slot)
        return super().fstat(slot)

    def copy_range(self, source, *rest):
        """Within one file, the kernel judges an overlap by a size that only `stat` can lower."""
        self.synchronise(source)
        try:
            return super().copy_range(source, *rest)
        except OSError as error:
            if error.errno != errno.EINVAL:
                raise
        os.fstat(self.fd(source))
        return super().copy_range(source, *rest)

    def fchown(self, slot, uid, gid):
        os.fchown(self.fd(slot), uid, gid)

    def failed_direct_write(self, slot, pages):
        """Writes from an address at which nothing is mapped."""
        fd = self.fd(slot)
        flags = fcntl.fcntl(fd, fcntl.F_GETFL)
        fcntl.fcntl(fd, fcntl.F_SETFL, flags | os.O_DIRECT)
        page = mmap.PAGESIZE
        count = libc.pwrite64(fd, ctypes.c_void_p(page), ctypes.c_size_t(page),
                              ctypes.c_int64(pages * page))
        fcntl.fcntl(fd, fcntl.F_SETFL, flags)
        return count

    def look_up(self, path):
        """Only an open is promised to see the other's names at once."""
        os.close(os.open(self.at(path), os.O_RDONLY))

    def link(self, source, target):
        self.look_up(source)
        super().link(source, target)

    def rename(self, source, target, flags):
        self.look_up(source)
        super().rename(source, target, flags)


class ModelSide(SharedSide):
    def failed_direct_write(self, slot, pages):
        """It changes nothing. The local file system need not know O_DIRECT."""
        self.fd(slot)
        return -1


class SharedDice(Dice):
    """Draws operations on a few regular files in one directory."""

    def __init__(self, rng):
        super().__init__(rng)
        slot, owner = self.one_of(*range(SLOTS)), self.table["chown"][2]
        kept = ("open close write pwrite pread ftruncate fallocate copy_range fstat fsync fchmod "
                "map cat truncate unlink link rename")
        self.table = {name: self.table[name] for name in kept.split()} | {
            "sendfile": (4, slot, self.size, self.size),
            "fchown": (1, slot, owner, owner),
            "failed_direct_write": (2, slot, lambda: rng.randrange(200)),
            "list": (2, lambda: "."),
        }
        self.names = list(self.table)
        self.weights = [row[0] / (3 if name in ("open", "unlink", "rename") else 1)
                        for name, row in self.table.items()]

    def path(self):
        return self.rng.choice("abc")


@on_cluster
@pytest.mark.time_limit(300 + SHARED_OPERATIONS // 20)
def test_two_mounts_do_what_one_local_directory_does(store, tmp_path, rng):
    dice = SharedDice(rng)
    store("export", "/", tmp_path / "model")
    recent = collections.deque(maxlen=40)
    with store.mount() as a, store.mount() as b:
        sides = {name: (SharedSide(mount), ModelSide(tmp_path / "model"))
                 for name, mount in (("A", a), ("B", b))}
        try:
            for number in range(SHARED_OPERATIONS):
                name, operation = rng.choice("AB"), dice.operation()
                recent.append((name, *brief(operation)))
                real, model = sides[name]
                assert real.outcome(*operation) == model.outcome(*operation), "\n".join(
                    [f"operation {number} differs, the last of:", *map(str, recent)])
        finally:
            for side in sum(sides.values(), ()):
                for slot in range(SLOTS):
                    side.close(slot)
    with store.mount() as mount:
        assert describe(mount, exact=False) == describe(tmp_path / "model", exact=False)
