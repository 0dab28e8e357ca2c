"""The file systems that the benchmarks measure, each brought up fresh with some mounts."""

import contextlib
import json
import subprocess
import sys
import tempfile
from pathlib import Path

HERE = Path(__file__).resolve().parent
sys.path.insert(0, str(HERE.parent / "system"))
from harness import Cluster, Scope  # noqa: E402


@contextlib.contextmanager
def scratch_scope():
    """A Scope on a new directory. Its nodes' logs are printed only after a failure."""
    with tempfile.TemporaryDirectory(prefix="varve-bench-") as directory:
        scope = Scope(Path(directory))
        try:
            yield scope
        except BaseException:
            scope.close()
            raise
        with contextlib.redirect_stdout(None):
            scope.close()


@contextlib.contextmanager
def varve_cluster():
    """Three nodes with default settings."""
    with scratch_scope() as scope:
        yield Cluster(scope)


@contextlib.contextmanager
def two_mounts(name):
    """Two mounts of one new file system: "varve", or a name that `peer` knows."""
    if name == "varve":
        with varve_cluster() as cluster, cluster.mount() as first, cluster.mount() as second:
            yield first.path, second.path
        return
    with tempfile.TemporaryDirectory(prefix="varve-bench-") as directory:
        subprocess.run([HERE / "peer", "up", name, directory], check=True)
        try:
            yield Path(directory, "mnt"), Path(directory, "mnt2")
        finally:
            subprocess.run([HERE / "peer", "down", name, directory], check=True)


def run_workloads(writer, reader, options):
    """The results by workload, each with a value and its unit."""
    command = [sys.executable, HERE / "workloads", writer, "--reader", reader, "--json"]
    return json.loads(subprocess.check_output([*command, *options]))


def format_value(value, unit):
    return f"{value:.2f}" if unit == "ms" else f"{value:,.0f}"
