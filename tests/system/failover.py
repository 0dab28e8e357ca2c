"""Faults for a HostedCluster, and programs that must work through any fault."""

import contextlib
import io
import os
import signal
import subprocess
import tarfile
import threading
import time

from harness import PATIENCE, wait_until

RECORD = 64


@contextlib.contextmanager
def killed(cluster, node):
    cluster.end(node)
    yield
    cluster.start(node)


@contextlib.contextmanager
def stopped(cluster, node):
    cluster.end(node, number=signal.SIGTERM)
    yield
    cluster.start(node)


@contextlib.contextmanager
def frozen(cluster, node):
    cluster.send_signal(node, signal.SIGSTOP)
    yield
    cluster.send_signal(node, signal.SIGCONT)


@contextlib.contextmanager
def cut_off(cluster, node):
    """From nodes and clients alike."""
    cluster.hosts.split([node])
    yield
    cluster.hosts.heal()


FAULTS = [killed, frozen, cut_off]


class Worker(threading.Thread):
    """Calls step() until finish(), which raises whatever a step raised. `pause` is in seconds."""

    def __init__(self, pause=0):
        super().__init__(daemon=True)
        self.pause = pause
        self.steps = 0
        self.failure = None
        self.ending = False

    def run(self):
        try:
            while not self.ending:
                self.step()
                self.steps += 1
                time.sleep(self.pause)
        except BaseException as failure:
            self.failure = failure

    def check(self):
        if self.failure is not None:
            raise self.failure

    def await_progress(self, steps=3):
        goal = self.steps + steps
        wait_until(lambda: self.check() or self.steps >= goal, f"{type(self).__name__} to go on")

    def finish(self):
        self.ending = True
        self.join(PATIENCE)
        assert not self.is_alive()
        self.check()


def record(number):
    return f"{number}\n".encode().rjust(RECORD)


class Appender(Worker):
    """Appends numbered records to one open file, each with an fsync."""

    def __init__(self, path, pause=0):
        super().__init__(pause)
        self.fd = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_APPEND)
        self.longest = 0.0
        self.start()

    def step(self):
        began = time.monotonic()
        assert os.write(self.fd, record(self.steps)) == RECORD
        os.fsync(self.fd)
        self.longest = max(self.longest, time.monotonic() - began)

    def take_longest(self):
        """The longest step since the last call, in seconds."""
        longest, self.longest = self.longest, 0.0
        return longest

    def finish(self):
        super().finish()
        os.close(self.fd)

    def expected(self):
        return b"".join(map(record, range(self.steps)))


class Untar(Worker):
    """Feeds one tar, which never calls fsync, an archive that goes on until finish()."""

    def __init__(self, directory, rng, pause=0.002):
        super().__init__(pause)
        self.rng = rng
        self.files = {}
        self.tar = subprocess.Popen(["tar", "-x", "-B", "-C", directory], stdin=subprocess.PIPE)
        self.archive = tarfile.open(fileobj=self.tar.stdin, mode="w|")
        self.start()

    def step(self):
        member = tarfile.TarInfo(f"d{self.steps // 50}/f{self.steps}")
        content = self.files[member.name] = self.rng.randbytes(self.rng.randrange(12000))
        member.size, member.mtime = len(content), 10**9 + self.steps
        self.archive.addfile(member, io.BytesIO(content))

    def finish(self):
        super().finish()
        self.archive.close()
        self.tar.stdin.close()
        assert self.tar.wait(PATIENCE) == 0

    def verify(self, directory):
        found = sorted(str(path.relative_to(directory)) for path in directory.glob("*/*"))
        assert found == sorted(self.files)
        for number, (name, content) in enumerate(self.files.items()):
            assert (directory / name).read_bytes() == content, name
            assert (directory / name).stat().st_mtime == 10**9 + number, name
