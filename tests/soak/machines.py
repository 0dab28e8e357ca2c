"""A cluster whose nodes each have a network, a disk, a clock and a power switch of their own."""

import errno
import fcntl
import os
import shutil
import struct

from faulty import Switches
from hosts import HostedCluster
from mounting import MIB, opened, run

DISK_SIZE = 256 * MIB
EXT4_IOC_SHUTDOWN = 0x8004587D
WITHOUT_FLUSHING = struct.pack("I", 2)


class Disk:
    """A small ext4 file system in a file. It holds a node's data directory, `data`."""

    def __init__(self, home):
        self.image, self.point = home / "disk.img", home / "disk"
        self.data, self.ballast = self.point / "data", self.point / "ballast"
        self.point.mkdir()
        run("mkfs.ext4", "-q", "-m0", "-b4096", self.image, f"{DISK_SIZE // MIB}m")
        self.mount()
        self.wipe()

    def mount(self):
        run("mount", "-o", "loop,discard", self.image, self.point)

    def cut_power(self):
        """What has not reached the disk is lost, and every call fails until restore_power()."""
        with opened(self.point) as fd:
            fcntl.ioctl(fd, EXT4_IOC_SHUTDOWN, WITHOUT_FLUSHING)

    def restore_power(self):
        """The image is replaced by a copy, because any mount namespace that was made meanwhile
        keeps the dead file system alive, and mounting the same image would give that again."""
        run("umount", self.point)
        copy = self.image.with_suffix(".copy")
        run("cp", "--sparse=always", self.image, copy)
        copy.rename(self.image)
        self.mount()

    def fill(self):
        with opened(self.ballast, os.O_WRONLY | os.O_CREAT) as fd:
            try:
                os.posix_fallocate(fd, 0, DISK_SIZE)
            except OSError as error:
                assert error.errno == errno.ENOSPC
            os.fsync(fd)

    def free(self):
        self.ballast.unlink(missing_ok=True)

    def wipe(self):
        shutil.rmtree(self.data, ignore_errors=True)
        self.data.mkdir()
        run("sync", "-f", self.point)


class Machines(HostedCluster):
    """`switches` has an entry for every host, and `disks` one for every node."""

    def __init__(self, varve, hosts, count, **settings):
        super().__init__(varve, hosts, count=count, start=False, data="disk/data", **settings)
        self.switches = {host: Switches(varve.scope) for host in hosts.all}
        self.disks = {node: Disk(self.home(node)) for node in self.nodes}
        self.ended = set()
        self.start_all()

    def start(self, node, varve=None):
        super().start(node, self.switches[node].attach(varve or self.varve))
        self.ended.discard(node)

    def end(self, *nodes, **options):
        self.ended.update(nodes)
        super().end(*nodes, **options)

    def mount(self, host, *args):
        return self.switches[host].attach(self.client(host)).mount(*args)

    def admin(self):
        """A Store on the last host, which no fault touches."""
        return self.client(self.hosts.all[-1])

    def assert_running(self):
        """No node ends unless it is told to."""
        for node in set(self.nodes) - self.ended:
            assert self.processes[node].poll() is None, f"node {node} ended:\n{self.log(node)}"
