"""Real processes for the system tests: the program, clusters, stores and mounts.

Tests get these from the fixtures in conftest.py, which clean up after them.
"""

import contextlib
import json
import os
import re
import signal
import subprocess
import time
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
VARVE = Path(os.environ.get("VARVE", ROOT / "build/varve")).resolve()
# How long anything may take. It is generous, as tests must pass on a loaded machine.
PATIENCE = 120
CRASH = re.compile(r"Sanitizer|runtime error:|Assertion .* failed")


def wait_until(condition, what=None, timeout=PATIENCE):
    """Polls `condition` until it gives something true, and returns that."""
    deadline = time.monotonic() + timeout
    pause = 0.005
    while not (result := condition()):
        assert time.monotonic() < deadline, f"timed out waiting for {what or condition}"
        time.sleep(pause)
        pause = min(pause * 1.5, 0.1)
    return result


def is_running(pid):
    """Whether any thread of the process is left."""
    with contextlib.suppress(FileNotFoundError, ProcessLookupError):
        tasks = list(Path(f"/proc/{pid}/task").iterdir())
        return len(tasks) > 1 or "\nState:\tZ" not in Path(f"/proc/{pid}/status").read_text()
    return False


def peak_memory(pid):
    """The most bytes that the process has had resident."""
    return int(re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())[1]) * 1024


def mounts_under(directory):
    """The mount points at or below `directory`, deepest first. It touches none of them."""
    found = []
    for line in Path("/proc/self/mounts").read_bytes().splitlines():
        point = re.sub(rb"\\([0-7]{3})", lambda m: bytes([int(m[1], 8)]), line.split()[1])
        found.append(Path(os.fsdecode(point)))
    return sorted((point for point in found if point.is_relative_to(directory)), reverse=True)


def assert_no_crash(log):
    text = log.read_text(errors="replace")
    assert not CRASH.search(text), f"{log}:\n{text[-8000:]}"


class Scope:
    """A directory, and all that one test starts in it."""

    def __init__(self, directory):
        self.directory = directory
        self.processes = []
        self.clusters = []
        self.logs = []
        self.serial = 0

    def new_path(self, stem):
        self.serial += 1
        return self.directory / f"{stem}{self.serial}"

    def kill(self):
        """Ends the processes, which also frees whatever waits on their mounts."""
        for process in self.processes:
            process.kill()

    def close(self):
        self.kill()
        for point in mounts_under(self.directory):
            subprocess.run(["umount", "-fl", point] if os.geteuid() == 0
                           else ["fusermount3", "-uz", point], timeout=PATIENCE, check=False)
        for cluster in self.clusters:
            for node in cluster.nodes:
                cluster.kill(node)
                self.logs.append(cluster.home(node) / "log")
        for process in self.processes:
            process.wait(PATIENCE)
        for log in filter(Path.exists, self.logs):
            print(f"--- {log}", *log.read_text(errors="replace").splitlines()[-40:], sep="\n")
        for log in filter(Path.exists, self.logs):
            assert_no_crash(log)


class Varve:
    """Runs the program in the test's directory, with none of the caller's VARVE_* variables."""

    def __init__(self, scope, **variables):
        self.scope = scope
        self.binary = VARVE
        self.prefix = []  # a command that runs the program, such as nsenter
        self.env = {k: v for k, v in os.environ.items() if not k.startswith("VARVE_")}
        self.env.update({k: str(v) for k, v in variables.items() if v is not None})

    def _options(self, options):
        extra = {k: str(v) for k, v in options.pop("env", {}).items()}
        if "input" not in options:
            options.setdefault("stdin", subprocess.DEVNULL)
        if options.setdefault("text", True):
            options.setdefault("errors", "surrogateescape")
        return {"cwd": self.scope.directory, "env": self.env | extra, **options}

    def run(self, *args, check=True, **options):
        """Returns the CompletedProcess. Takes the options of subprocess.run; `env` adds."""
        defaults = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "timeout": PATIENCE}
        result = subprocess.run([*self.prefix, self.binary, *words(args)],
                                **self._options(defaults | options))
        report = f"varve {args} exited with {result.returncode}: {result.stderr}"
        assert result.returncode >= 0 and not CRASH.search(str(result.stderr)), report
        assert result.returncode == 0 or not check, report
        return result

    __call__ = run

    def out(self, *args, **options):
        return self.run(*args, **options).stdout

    def json(self, *args, **options):
        return json.loads(self.out(*args, "--json", **options))

    def fails(self, *args, status=1, **options):
        """Expects this exit status and exactly one line of error, which it returns."""
        result = self.run(*args, check=False, **options)
        assert result.returncode == status, f"varve {args}: {result}"
        assert len(result.stderr.splitlines()) == 1, result.stderr
        return result.stderr.strip()

    def spawn(self, *args, prefix=(), **options):
        """Returns a Popen that is killed when the test ends. Its `log` holds standard error."""
        log = self.scope.new_path("stderr")
        with log.open("wb") as stderr:
            process = subprocess.Popen([*self.prefix, *prefix, self.binary, *words(args)],
                                       **self._options({"stderr": stderr} | options))
        process.log = log
        self.scope.processes.append(process)
        self.scope.logs.append(log)
        return process


def words(args):
    return [arg if isinstance(arg, bytes) else str(arg) for arg in args]


class Store(Varve):
    """Runs the program on one store. `kind` is "cluster", "local" or "disk"."""

    def __init__(self, scope, kind, name, key_file=None):
        super().__init__(scope, VARVE_STORE=name, VARVE_KEY_FILE=key_file)
        self.kind = kind
        self.name = str(name)
        self.key_file = key_file

    def mount(self, *args, path=None, **options):
        """Mounts with these further arguments, on a new directory unless `path` is given."""
        return Mount(self, path or self.scope.new_path("mnt"), args, options)


class Mount(os.PathLike):
    """A mount whose process is our child. `mount / "name"` is a path in it; `with` unmounts."""

    def __init__(self, store, path, args, options):
        self.store = store
        self.path = Path(path)
        self.process = store.spawn("mount", "-f", "-m", path, *args, **options)
        self.log = self.process.log
        wait_until(lambda: self.path in mounts_under(self.path) or self.process.poll() is not None,
                   "the mount")
        assert self.process.poll() is None, self.log.read_text()

    def __fspath__(self):
        return str(self.path)

    __str__ = __fspath__

    def __truediv__(self, name):
        return self.path / name

    def __enter__(self):
        return self

    def __exit__(self, failure, *_):
        if failure is None:
            self.unmount()

    def unmount(self):
        self.store.run("unmount", self.path)
        assert self.process.wait(PATIENCE) == 0, self.log.read_text()

    def kill(self):
        """kill -9, and clears the dead mount away."""
        self.process.kill()
        self.process.wait(PATIENCE)
        subprocess.run(["fusermount3", "-uz", self.path], timeout=PATIENCE, check=True)


class Cluster(Store):
    """A cluster from cluster/local, and its volume `main`. Nodes are numbered from 1.

    `settings` go into every node's configuration.
    """

    def __init__(self, scope, count=3, **settings):
        self.directory = scope.new_path("cluster")
        self.nodes = list(range(1, count + 1))
        scope.clusters.append(self)
        options = [word for name in settings for word in ("-o", f"{name}={settings[name]}")]
        self.script("up", "-n", count, *options)
        super().__init__(scope, "cluster", self.url(), self.directory / "admin.key")

    def script(self, action, *args):
        result = subprocess.run([ROOT / "cluster/local", action, self.directory, *map(str, args)],
                                env=os.environ | {"VARVE": str(VARVE)}, capture_output=True,
                                text=True, timeout=2 * PATIENCE, check=False)
        assert result.returncode == 0 and not result.stderr, result.stderr

    def home(self, node):
        return self.directory / f"node{node}"

    def address(self, node):
        return (self.home(node) / "address").read_text().strip()

    def pid(self, node):
        return int((self.home(node) / "pid").read_text())

    def log(self, node):
        return (self.home(node) / "log").read_text(errors="replace")

    def url(self, *nodes, volume=None):
        addresses = ",".join(map(self.address, nodes or self.nodes))
        return f"varve://{addresses}" + (f"/{volume}" if volume else "")

    def via(self, *nodes, volume=None, key_file=None, scope=None):
        """A Store that is given only these nodes' addresses, or another volume or key."""
        return Store(scope or self.scope, "cluster", self.url(*nodes, volume=volume),
                     key_file or self.key_file)

    def status(self):
        return self.json("status")

    def leader(self):
        """Waits until there is one."""
        return wait_until(lambda: self.status()["leader"], "a leader")

    def followers(self):
        leader = self.leader()
        return [node for node in self.nodes if node != leader]

    def settle(self):
        """Waits until there is a leader and every node that is up has applied as much."""
        def settled():
            status = self.status()
            applied = {node["applied"] for node in status["nodes"] if node["state"] != "down"}
            return status["leader"] and len(applied) == 1
        wait_until(settled, "the nodes to agree")

    def up(self):
        self.script("up")

    def down(self):
        self.script("down")

    def start(self, node):
        self.script("start", node)

    def stop(self, node):
        self.script("stop", node)

    def signal(self, node, number):
        os.kill(self.pid(node), number)

    def kill(self, node):
        """kill -9, if it runs. Returns when it is gone."""
        with contextlib.suppress(FileNotFoundError, ProcessLookupError):
            pid = self.pid(node)
            if bytes(self.home(node)) in Path(f"/proc/{pid}/cmdline").read_bytes():
                os.kill(pid, signal.SIGKILL)
                wait_until(lambda: not is_running(pid), f"node {node} to end")
