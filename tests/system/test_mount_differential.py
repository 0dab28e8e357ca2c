"""Random operations go to a mount and to a local directory, and every outcome must be the same.

VARVE_OPERATIONS sets how many, and VARVE_SEED repeats a run.
"""

import collections
import errno
import mmap
import os
import stat

import pytest

from marks import on_cluster
from mounting import (KEEP_SIZE, PUNCH_HOLE, RENAME_EXCHANGE, RENAME_NOREPLACE, fallocate, rename2,
                      run)
from trees import describe

OPERATIONS = int(os.environ.get("VARVE_OPERATIONS", 6000))
OPERATIONS_PER_MOUNT = 2000
# Renames bury directories out of the operations' reach, and each remount compares them all again.
OPERATIONS_PER_TREE = 40_000
SLOTS = 6


def summary(status):
    """What two file systems must agree on. Not all count a directory's links."""
    plain = not stat.S_ISDIR(status.st_mode)
    return (status.st_mode, status.st_uid, status.st_gid,
            (status.st_size, status.st_nlink) if plain else None)


class Side:
    """One of the two directories, with its open files. Each method is an operation."""

    def __init__(self, top):
        self.top = os.fspath(top)
        self.fds = {}

    def at(self, path):
        return f"{self.top}/{path}"

    def fd(self, slot):
        if slot not in self.fds:
            raise OSError(errno.EBADF, "not open")
        return self.fds[slot]

    def outcome(self, name, arguments):
        try:
            return getattr(self, name)(*arguments)
        except OSError as error:
            return errno.errorcode[error.errno]

    def empty(self):
        run("find", self.top, "-mindepth", "1", "-delete")

    def close(self, slot):
        if slot in self.fds:
            os.close(self.fds.pop(slot))

    def open(self, slot, path, flags, mode):
        fd = os.open(self.at(path), flags, mode)
        if stat.S_ISDIR(os.fstat(fd).st_mode):
            os.close(fd)
        else:
            self.close(slot)
            self.fds[slot] = fd

    def write(self, slot, data):
        return os.write(self.fd(slot), data)

    def pwrite(self, slot, data, offset):
        return os.pwrite(self.fd(slot), data, offset)

    def read(self, slot, size):
        return os.read(self.fd(slot), size)

    def pread(self, slot, size, offset):
        return os.pread(self.fd(slot), size, offset)

    def seek_end(self, slot):
        return os.lseek(self.fd(slot), 0, os.SEEK_END)

    def ftruncate(self, slot, size):
        os.ftruncate(self.fd(slot), size)

    def fallocate(self, slot, mode, offset, length):
        fallocate(self.fd(slot), mode, offset, length)

    def copy_range(self, source, target, size, source_offset, target_offset):
        return os.copy_file_range(self.fd(source), self.fd(target), size, source_offset,
                                  target_offset)

    def fstat(self, slot):
        return summary(os.fstat(self.fd(slot)))

    def fsync(self, slot):
        os.fsync(self.fd(slot))

    def fchmod(self, slot, mode):
        os.fchmod(self.fd(slot), mode)

    def map(self, path, data, offset):
        with open(self.at(path), "r+b") as file:
            size = os.fstat(file.fileno()).st_size
            if size == 0:
                return b""
            with mmap.mmap(file.fileno(), size) as mapping:
                start = offset % size
                old = mapping[start:start + len(data)]
                mapping[start:start + len(old)] = data[:len(old)]
                return old

    def cat(self, path):
        with open(self.at(path), "rb") as file:
            return file.read()

    def truncate(self, path, size):
        os.truncate(self.at(path), size)

    def mkdir(self, path, mode):
        os.mkdir(self.at(path), mode)

    def rmdir(self, path):
        os.rmdir(self.at(path))

    def unlink(self, path):
        os.unlink(self.at(path))

    def symlink(self, target, path):
        os.symlink(target, self.at(path))

    def readlink(self, path):
        return os.readlink(self.at(path))

    def link(self, source, target):
        os.link(self.at(source), self.at(target))

    def rename(self, source, target, flags):
        rename2(self.at(source), self.at(target), flags)

    def stat(self, path, follow):
        return summary(os.stat(self.at(path), follow_symlinks=follow))

    def list(self, path):
        return sorted((entry.name, entry.is_dir(follow_symlinks=False), entry.is_symlink())
                      for entry in os.scandir(self.at(path)))

    def chmod(self, path, mode):
        os.chmod(self.at(path), mode)

    def chown(self, path, uid, gid):
        os.lchown(self.at(path), uid, gid)

    def utime(self, path, nanoseconds):
        os.utime(self.at(path), ns=(nanoseconds, nanoseconds))
        return os.stat(self.at(path)).st_mtime_ns

    def setxattr(self, path, name, value, flags):
        os.setxattr(self.at(path), name, value, flags)

    def getxattr(self, path, name):
        return os.getxattr(self.at(path), name)

    def removexattr(self, path, name):
        os.removexattr(self.at(path), name)


class Dice:
    """Draws operations over so few names that they often meet."""

    def __init__(self, rng):
        self.rng = rng
        pick = self.one_of
        path, size, data, slot = self.path, self.size, self.data, pick(*range(SLOTS))
        mode = pick(0o700, 0o755, 0o777, 0o2775, 0o4711, 0o1777, 0o6755)
        owner = pick(-1, 0, 7, 1000) if os.geteuid() == 0 else pick(-1)
        key = pick("user.a", "user.b")
        self.table = {
            "open": (14, slot, path, self.flags, mode),
            "close": (1, slot),
            "write": (5, slot, data),
            "pwrite": (8, slot, data, size),
            "read": (3, slot, size),
            "pread": (6, slot, size, size),
            "seek_end": (1, slot),
            "ftruncate": (2, slot, size),
            "fallocate": (2, slot, pick(0, KEEP_SIZE, PUNCH_HOLE | KEEP_SIZE), size, size),
            "copy_range": (3, slot, slot, size, size, size),
            "fstat": (3, slot),
            "fsync": (0.3, slot),
            "fchmod": (1, slot, mode),
            "map": (3, path, data, size),
            "cat": (5, path),
            "truncate": (1, path, size),
            "mkdir": (5, path, mode),
            "rmdir": (4, path),
            "unlink": (7, path),
            "symlink": (1, path, path),
            "readlink": (1, path),
            "link": (4, path, path),
            "rename": (9, path, path, pick(0, 0, RENAME_NOREPLACE, RENAME_EXCHANGE)),
            "stat": (5, path, pick(False, True)),
            "list": (3, path),
            "chmod": (1, path, mode),
            "chown": (1, path, owner, owner),
            "utime": (1, path, lambda: rng.randrange(2**60)),
            "setxattr": (2, path, key, lambda: rng.randbytes(rng.randrange(200)),
                         pick(0, os.XATTR_CREATE, os.XATTR_REPLACE)),
            "getxattr": (2, path, key),
            "removexattr": (1, path, key),
        }
        self.names = list(self.table)
        self.weights = [row[0] for row in self.table.values()]

    def one_of(self, *values):
        return lambda: self.rng.choice(values)

    def path(self):
        return "/".join(self.rng.choices("abcd", k=self.rng.choice([1, 1, 2, 2, 3])))

    def size(self):
        return self.rng.randrange(self.rng.choices([2, 100, 9000, 70000, 700000],
                                                   [1, 4, 8, 4, 1])[0])

    def data(self):
        return self.rng.randbytes(self.size())

    def flags(self):
        flags = self.rng.choice([os.O_RDONLY, os.O_WRONLY, os.O_RDWR, os.O_RDWR, os.O_RDWR])
        for flag, chance in ((os.O_CREAT, 0.6), (os.O_EXCL, 0.1), (os.O_TRUNC, 0.1),
                             (os.O_APPEND, 0.15), (os.O_NOFOLLOW, 0.1)):
            flags |= flag if self.rng.random() < chance else 0
        return flags

    def operation(self):
        name = self.rng.choices(self.names, self.weights)[0]
        return name, [draw() for draw in self.table[name][1:]]


def brief(operation):
    name, arguments = operation
    return name, [f"{len(a)} bytes" if isinstance(a, bytes) else a for a in arguments]


@on_cluster
@pytest.mark.time_limit(300 + OPERATIONS // 100)
def test_a_mount_does_what_a_local_directory_does(store, tmp_path, rng):
    dice = Dice(rng)
    store("export", "/", tmp_path / "model")
    model = Side(tmp_path / "model")
    recent = collections.deque(maxlen=40)
    for done in range(0, OPERATIONS, OPERATIONS_PER_MOUNT):
        with store.mount() as mount:
            assert describe(mount, exact=False) == describe(model.top, exact=False), done
            real = Side(mount)
            if done % OPERATIONS_PER_TREE == 0:
                real.empty()
                model.empty()
            for number in range(done, min(done + OPERATIONS_PER_MOUNT, OPERATIONS)):
                recent.append(operation := dice.operation())
                assert real.outcome(*operation) == model.outcome(*operation), "\n".join(
                    [f"operation {number} differs, the last of:", *map(str, map(brief, recent))])
            for slot in range(SLOTS):
                real.close(slot)
                model.close(slot)
    with store.mount() as mount:
        assert describe(mount, exact=False) == describe(model.top, exact=False)
