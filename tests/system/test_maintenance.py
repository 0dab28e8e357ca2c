"""Planned work on a cluster: a rolling restart, and a backup with its restore."""

import os
import shutil
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from harness import wait_until


@pytest.mark.threads
def test_rolling_restart_under_load(cluster):
    mount = cluster.mount()
    lines = []
    enough = threading.Event()

    def write():
        with open(mount / "journal", "ab", buffering=0) as journal:
            while not enough.is_set():
                line = b"%d\n" % len(lines)
                (mount / f"file{len(lines)}").write_bytes(line * 1000)
                journal.write(line)
                if len(lines) % 3 == 0:
                    os.fsync(journal.fileno())
                lines.append(line)
                enough.wait(0.005)

    with ThreadPoolExecutor() as pool:
        writer = pool.submit(write)
        try:
            # The leader comes first, and so its successor is restarted too.
            for node in [cluster.leader(), *cluster.followers()]:
                for action in cluster.stop, cluster.start:
                    target = len(lines) + 10
                    action(node)
                    wait_until(lambda: len(lines) > target or writer.done(), "the writer")
                cluster("status", "--wait", "100s")
        finally:
            enough.set()
        writer.result()
    mount.unmount()

    with cluster.mount() as again:
        assert (again / "journal").read_bytes() == b"".join(lines)
        for number, line in enumerate(lines):
            assert (again / f"file{number}").read_bytes() == line * 1000


def test_backup_restores_volumes_with_their_history(cluster, tmp_path, rng):
    other = cluster.via(volume="other")
    other("create")
    versions = [rng.randbytes(50000) for _ in range(3)]
    for store in cluster, other:
        with store.mount() as mount:
            for content in versions:
                with open(mount / "file", "wb", buffering=0) as file:
                    file.write(content)
                    os.fsync(file.fileno())
        store("snapshot", "create", "kept")
        store("rm", "/file")
    logs = [store.json("log", "/file", "-t", "kept") for store in (cluster, other)]
    cluster("key", "create", "lost", "--role", "read", "-o", "lost.key")
    cluster("key", "revoke", "lost")

    cluster.settle()
    cluster.stop(3)
    shutil.copytree(cluster.home(3) / "data", tmp_path / "backup")
    cluster("mkdir", "/after-the-backup")
    cluster.down()
    for node in cluster.nodes:
        shutil.rmtree(cluster.home(node) / "data")

    shutil.copytree(tmp_path / "backup", cluster.home(3) / "data")
    cluster("recover", "-c", cluster.home(3) / "node.conf", "--yes")
    cluster.start(3)
    cluster("status", "--wait", "100s")
    for store, log in zip((cluster, other), logs):
        store("check")
        assert store.json("log", "/file", "-t", "kept") == log
        found = {store.out("cat", "/file", "-t", entry["time"], text=False) for entry in log}
        assert found >= set(versions)
        assert store.out("ls", "/") == ""
        store("restore", "-t", "kept", "/file")
        assert store.out("cat", "/file", text=False) == versions[-1]
    assert "revoked" in cluster.fails("ls", "-k", "lost.key")
    assert cluster.json("log", "/file", "-t", "kept", "-s", "backup/store") == logs[0]
