"""The load of the soak test: programs that remember what was acknowledged to them."""

import errno
import os
import random

from failover import RECORD, Worker, record
from mounting import commit, libc, opened

CLONE_FILES = 0x400
FILES = 24
SIZES = [100] * 10 + [5_000] * 10 + [40_000] * 4
PAUSE = 0.1


def content(name, version):
    """What a file holds after that step. The first line tells which it was."""
    rng = random.Random(f"{name} {version}")
    size = 600_000 if rng.random() < 0.01 else rng.choice(SIZES)
    return f"{version}\n".encode() + rng.randbytes(rng.randrange(size))


def read_version(path):
    """Which step wrote the file, or None if there is none. It must be whole."""
    try:
        data = path.read_bytes()
    except FileNotFoundError:
        return None
    first_line = data.partition(b"\n")[0]
    assert first_line.isdigit() and data == content(path.name, int(first_line)), f"{path} is wrong"
    return int(first_line)


class Writer(Worker):
    """Replaces and removes files and extends a journal, in a directory of its own. After each step
    it reads a file back through the other mount.

    A change that fails may or may not have happened, so each file has a set of possible versions.
    """

    def __init__(self, name, mount, other_mount, seed):
        super().__init__(PAUSE)
        self.name = name
        self.directory, self.seen_by_other = mount / name, other_mount / name
        self.rng = random.Random(seed)
        self.possible = {f"{name}{number}": {None} for number in range(FILES)}
        self.records = 0
        self.acknowledged = 0
        self.may_lack_space = False
        self.directory.mkdir()
        (self.directory / "journal").touch()
        commit(self.directory)
        self.start()

    def run(self):
        """Takes a table of descriptors of its own. A child that inherited a file on a mount would
        flush it as it starts, and so wait for the very node that it is to become."""
        assert libc.unshare(CLONE_FILES) == 0
        os.closerange(3, os.sysconf("SC_OPEN_MAX"))
        super().run()

    def replace(self, name):
        with opened(self.directory / "new", os.O_WRONLY | os.O_CREAT | os.O_TRUNC) as fd:
            data = content(name, self.steps)
            while data:
                data = data[os.write(fd, data):]
        self.possible[name].add(self.steps)
        (self.directory / "new").rename(self.directory / name)
        commit(self.directory)
        self.possible[name] = {self.steps}

    def remove(self, name):
        self.possible[name].add(None)
        (self.directory / name).unlink(missing_ok=True)
        commit(self.directory)
        self.possible[name] = {None}

    def extend_journal(self):
        with opened(self.directory / "journal", os.O_WRONLY) as fd:
            assert os.pwrite(fd, record(self.records), self.records * RECORD) == RECORD
            os.fsync(fd)
        self.records += 1

    def check_file(self, path):
        found, possible = read_version(path), self.possible[path.name]
        assert found in possible, f"{path} is of step {found}, not of {possible}"

    def step(self):
        name = self.rng.choice(list(self.possible))
        try:
            self.check_file(self.seen_by_other / name)
            if self.rng.random() < 0.1:
                self.remove(name)
            else:
                self.replace(name)
            self.extend_journal()
            self.acknowledged += 1
        except OSError as error:
            if error.errno != errno.ENOSPC or not self.may_lack_space:
                raise

    def verify_journal(self, top, records):
        expected = b"".join(map(record, range(records)))
        assert (top / self.name / "journal").read_bytes().startswith(expected), "records are lost"

    def verify(self, top):
        """Checks all that it wrote against a mount or an export. It must have finished."""
        self.verify_journal(top, self.records)
        for name in self.possible:
            self.check_file(top / self.name / name)
