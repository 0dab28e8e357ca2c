"""Disks that follow a volume, for the tests of sync."""

import shutil
from pathlib import Path

from harness import Store


def disk_for(volume):
    """Names a disk, whose commands get the volume's key."""
    scope = volume.scope
    return Store(scope, "disk", scope.new_path("disk").with_suffix(".varve"), volume.key_file)


def new_disk(volume, *options):
    disk = disk_for(volume)
    disk("create", *options)
    return disk


def clone(volume, *options):
    disk = disk_for(volume)
    volume("clone", volume.name, disk.name, *options)
    return disk


def read_tree(top):
    """Each file's bytes by path, and None for each directory."""
    return {str(path.relative_to(top)): None if path.is_dir() else path.read_bytes()
            for path in top.rglob("*")}


def content_of(store, *options):
    copy = store.scope.new_path("export")
    store("export", "/", copy, *options)
    content = read_tree(copy)
    shutil.rmtree(copy)
    return content


def moved(result):
    """The bytes that a sync moved, both ways."""
    return result["sent"]["bytes"] + result["received"]["bytes"]


class Pair:
    def __init__(self, volume, disk):
        self.volume = volume
        self.disk = disk
        self.path = Path(disk.name)

    def sync(self, *options):
        """Returns what the command says, and the tree, which both sides must have."""
        result = self.disk.json("sync", *options)
        tree = content_of(self.disk)
        assert content_of(self.volume) == tree
        return result, tree
