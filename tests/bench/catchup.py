#!/usr/bin/python3
"""A node that missed much, then an emptied one, catch up under writes and a kill -9."""

import argparse
import json
import os
import re
import shutil
import signal
import subprocess
import tempfile
import threading
import time
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[2]
VARVE = os.environ.get("VARVE", str(ROOT / "build/varve"))
MIB = 2**20


class Cluster:
    def __init__(self, directory: Path) -> None:
        self.directory = directory
        self.peak = 0
        self.script("up")
        addresses = [(self.home(node) / "address").read_text().strip() for node in (1, 2, 3)]
        self.env = os.environ | {"VARVE_STORE": "varve://" + ",".join(addresses),
                                 "VARVE_KEY_FILE": str(directory / "admin.key")}

    def home(self, node: int) -> Path:
        return self.directory / f"node{node}"

    def script(self, action: str, *args: int) -> None:
        subprocess.run([str(ROOT / "cluster/local"), action, str(self.directory), *map(str, args)],
                       env=os.environ | {"VARVE": VARVE}, stdout=subprocess.DEVNULL, check=True)

    def run(self, *args: str) -> str:
        return subprocess.check_output([VARVE, *args], env=self.env, text=True)

    def status(self) -> Any:
        return json.loads(self.run("status", "--json"))

    def note_memory(self, node: int) -> int:
        """Returns the node's process id."""
        pid = int((self.home(node) / "pid").read_text())
        match = re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())
        assert match is not None
        self.peak = max(self.peak, int(match[1]) // 1024)
        return pid

    def write(self, mebibytes: int) -> None:
        source = self.directory / "noise"
        source.write_bytes(os.urandom(mebibytes * MIB))
        self.run("import", str(source), f"/{time.time_ns()}")


def disk_use(path: Path) -> int:
    du = subprocess.run(["du", "-sm", path], capture_output=True, text=True, check=False)
    return int(du.stdout.split()[0])


def catch_up(cluster: Cluster, node: int, what: str) -> None:
    missed = disk_use(cluster.home(cluster.status()["leader"]) / "data/store")
    stop = threading.Event()
    written = []

    def keep_writing() -> None:
        while not stop.is_set():
            cluster.write(8)
            written.append(8)

    writer = threading.Thread(target=keep_writing)
    writer.start()
    start = time.monotonic()
    try:
        cluster.script("start", node)
        while disk_use(cluster.home(node)) < missed // 2:
            time.sleep(0.1)
        os.kill(cluster.note_memory(node), signal.SIGKILL)
        cluster.script("stop", node)
        cluster.script("start", node)
        while (own := cluster.status()["nodes"][node - 1])["applied"] == 0 or own["lag"] > 16:
            time.sleep(0.1)
        seconds = time.monotonic() - start
        assert writer.is_alive()
    finally:
        stop.set()
        writer.join()
    print(f"{what}: {missed} MiB in {seconds:.1f} s, killed half way, "
          f"while {sum(written)} MiB more were written", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--full", action="store_true", help="5 GiB, not 512 MiB; needs 30 GiB")
    parser.add_argument("--pieces", type=int, default=4, help="of 128 MiB each")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory(prefix="varve-bench-") as directory:
        cluster = Cluster(Path(directory) / "cluster")
        try:
            node = cluster.status()["leader"] % 3 + 1
            cluster.script("stop", node)
            for _ in range(40 if options.full else options.pieces):
                cluster.write(128)
            catch_up(cluster, node, "a lagging node")
            cluster.note_memory(node)
            cluster.script("stop", node)
            shutil.rmtree(cluster.home(node) / "data")
            catch_up(cluster, node, "an emptied node")
            print(cluster.run("check"), end="")
            logs = []
            for each in (1, 2, 3):
                cluster.note_memory(each)
                data = cluster.home(each) / "data"
                logs.append(disk_use(data) - disk_use(data / "store"))
            print(f"peak memory of any node: {cluster.peak} MiB; largest Raft log: {max(logs)} MiB")
        finally:
            cluster.script("down")


if __name__ == "__main__":
    main()
