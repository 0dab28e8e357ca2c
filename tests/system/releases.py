#!/usr/bin/python3
"""Stores as each release wrote them, in tests/fixtures. Run this as root to add this release's.

An archive holds a local store, a disk, an encrypted disk and a cluster, and a file that says what
each held at each of some moments. Its keys and its passphrase guard nothing else.
"""

import hashlib
import json
import os
import random
import shutil
import subprocess
import tarfile
import tempfile
from pathlib import Path

from harness import ROOT, Scope, Store, Varve
from hosts import HostedCluster, Hosts
from mounting import commit
from trees import describe

FIXTURES = ROOT / "tests/fixtures"
CLIENT = 4
OPTIONS = {
    "local": ["--compress", "lz4", "--hash", "sha1", "--chunk-size", "512"],
    "disk.varve": [],
    "sealed.varve": ["--encrypt", "--size", "1g"],
}


def file_store(scope, name):
    """One of OPTIONS, in the scope's directory."""
    store = Store(scope, "disk" if name.endswith(".varve") else "local", scope.directory / name)
    if "--encrypt" in OPTIONS[name]:
        store.env["VARVE_PASSPHRASE_FILE"] = str(scope.directory / "passphrase")
    return store


def digests(top):
    """The archives hold these, so what is hashed must never change."""
    found = {}
    for name, facts in describe(top).items():
        content = (top / name).read_bytes() if "content" in facts else facts.get("target")
        hashed = (facts["mode"], *facts["owner"], content, facts["xattrs"], facts["same as"],
                  facts["mtime"])
        if name != ".":
            found[os.fsencode(name).hex()] = hashlib.sha256(repr(hashed).encode()).hexdigest()[:16]
    return found


def begin(top):
    (top / "many").mkdir()
    for number in range(150):
        (top / f"many/{number}").write_text(str(number))
    (top / "random").write_bytes(random.Random(1).randbytes(60_000))
    (top / "text").write_text("".join(f"line {number}\n" for number in range(5000)))
    (top / os.fsdecode(b"caf\xe9 100%\n")).touch(0o600)
    (top / "symbolic").symlink_to("many/1")
    os.link(top / "text", top / "many/hard")
    os.mkfifo(top / "fifo")
    os.setxattr(top / "text", "user.colour", b"\0blue")
    os.utime(top / "random", ns=(0, -1_234_567_890_123))


def edit(top):
    with open(top / "random", "r+b") as file:
        file.seek(30_000)
        file.write(b"edited")
        file.seek(500_000)
        file.write(b"after a hole")
    (top / "text").rename(top / "renamed")


def remove(top):
    shutil.rmtree(top / "many")


def write_history(store):
    """Returns the tree's digests by moment. The first moment is a snapshot's name."""
    moments = {}
    for step in (begin, edit, remove):
        with store.mount() as mount:
            step(mount.path)
            commit(mount)
            tree = digests(mount)
        if step is begin:
            store.run("snapshot", "create", "first")
        moments["first" if step is begin else store.json("log")[0]["time"]] = tree
    return moments


def write_stores(scope):
    (scope.directory / "passphrase").write_text("guards nothing\n")
    expected = {}
    for name, options in OPTIONS.items():
        store = file_store(scope, name)
        store.run("create", *options)
        expected[name] = write_history(store)
    with Hosts(CLIENT) as hosts:
        cluster = HostedCluster(Varve(scope), hosts, scope.directory / "cluster")
        client = cluster.client(CLIENT)
        expected["cluster"] = write_history(client)
        client.run("clone", client.name, "clone.varve", "-k", "cluster/admin.key")
        cluster.await_one_head()
        cluster.end(*cluster.nodes)
    (scope.directory / "expected.json").write_text(json.dumps(expected))
    return [*expected, "clone.varve", "passphrase", "expected.json"]


def anonymous(member):
    member.uname = member.gname = ""
    return member


def main():
    with tempfile.TemporaryDirectory(prefix="varve-") as directory:
        scope = Scope(Path(directory))
        release = Varve(scope).out("--version").split()[1]
        try:
            names = write_stores(scope)
        finally:
            scope.close()
        with tarfile.open(FIXTURES / f"{release}.tar.xz", "x:xz") as archive:
            for name in names:
                archive.add(scope.directory / name, name, filter=anonymous)


def unpack(archive, directory):
    """Returns what each store must hold."""
    subprocess.run(["tar", "-xf", archive, "-C", directory], check=True)
    return json.loads((directory / "expected.json").read_text())


if __name__ == "__main__":
    main()
