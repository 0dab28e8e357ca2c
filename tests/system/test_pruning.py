"""prune and retention: what stays, what goes, and that the space comes back."""

import contextlib
import os
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from harness import Store, wait_until
from marks import needs_root, on_cluster, on_local, on_local_and_disk
from mounting import run
from trees import get, names, put

MIB = 2**20
# VARVE_PRUNE_MIB=2048 runs the test of a cluster's space at full size.
LARGE = int(os.environ.get("VARVE_PRUNE_MIB", 24)) * MIB


def host_bytes(path):
    total = 0
    for file in [path, *path.rglob("*")]:
        with contextlib.suppress(FileNotFoundError):
            total += file.stat().st_blocks * 512
    return total


def on_small_host(scope, kind, mib):
    """A file system of that size, and a new store in it."""
    (host := scope.directory / "host").mkdir()
    run("mount", "-t", "tmpfs", "-o", f"size={mib}m", "tmpfs", host)
    store = Store(scope, kind, host / ("disk.varve" if kind == "disk" else "db"))
    store("create")
    return host, store


def times(store):
    return [commit["time"] for commit in store.json("log")]


def test_a_dry_run_tells_what_a_prune_then_does(store, rng):
    kept = rng.randbytes(MIB)
    put(store, "/kept", kept)
    put(store, "/doomed", rng.randbytes(8 * MIB))
    store("rm", "/doomed")
    history, stored = times(store), store.json("df")["stored"]
    assert store.json("prune", "--before", "1 year ago")["removed"] == 0
    forecast = store.json("prune", "--before", "now", "--dry-run")
    assert (times(store), store.json("df")["stored"]) == (history, stored)
    outcome = store.json("prune", "--before", "now")
    assert outcome == forecast | {"dry_run": False}
    assert times(store) == history[:1]
    assert store.json("df")["stored"] == stored - outcome["freed"] < 1.1 * MIB
    if store.kind != "cluster":
        assert host_bytes(Path(store.name)) < 1.5 * MIB
    assert get(store, "/kept") == kept
    store("check")


def test_a_pruned_moment_is_not_passed_off_as_another(store):
    for name in "abcd":
        store("mkdir", name)
    d, c, b, a, birth = times(store)
    store("snapshot", "create", "a", "-t", a)
    assert store.json("prune", "--before", c)["held"] == 1
    assert times(store) == [d, c, a]
    for spelling, listed in (("a", "a\n"), (a, "a\n"), (c, "a\nb\nc\n")):
        exact = store("ls", "-t", spelling)
        assert (exact.stdout, exact.stderr) == (listed, "")
    stand_in = store("ls", "-t", b)
    assert stand_in.stdout == "a\n" and "pruned" in stand_in.stderr and a in stand_in.stderr
    assert "pruned" in store.fails("ls", "-t", birth)
    assert [entry["time"] for entry in store.json("log", "/b")] == [c]


def test_a_locked_volume_can_be_pruned(make_store, kind, tmp_path, rng):
    (tmp_path / "secret").write_text("open sesame\n")
    secret = ("--passphrase-file", tmp_path / "secret")
    store = make_store(kind, "--encrypt", *secret)
    kept = rng.randbytes(MIB)
    put(store, "/kept", kept, *secret)
    put(store, "/doomed", rng.randbytes(MIB), *secret)
    store("rm", "/doomed", *secret)
    assert MIB < store.json("prune", "--before", "now")["freed"] < 1.1 * MIB
    assert get(store, "/kept", *secret) == kept


@on_local
def test_bad_requests_change_nothing(store):
    store("mkdir", "/dir")
    history = times(store)
    assert "either" in store.fails("prune", status=2)
    assert "either" in store.fails("prune", "--before", "now", "--keep", "all:1d", status=2)
    assert "policy" in store.fails("prune", "--keep", "weekly", status=2)
    assert "policy" in store.fails("retention", "daily:1w,hourly:1y", status=2)
    assert "not a time" in store.fails("prune", "--before", "nwo")
    assert "ambiguous" in store.fails("prune", "--before", "03/04/2025")
    assert "ambiguous" in store.fails("prune", "--before", "6M ago")
    assert "6mo" in store.fails("retention", "all:6M", status=2)
    assert "future" in store.fails("prune", "--before", "2205-01-01")
    assert store.json("prune", "--keep", "all:1d,daily:forever")["removed"] == 0
    assert times(store) == history


def test_a_volume_prunes_itself_by_its_policy(store, rng):
    assert store.json("retention") == {"keep": None}
    put(store, "/doomed", rng.randbytes(4 * MIB))
    store("rm", "/doomed")
    store("retention", "all:1s")
    assert store.out("retention") == "all:1s\n"
    if store.kind == "cluster":
        wait_until(lambda: store.json("df")["stored"] < MIB, "the leader to collect")
    else:
        with store.mount():
            wait_until(lambda: host_bytes(Path(store.name)) < MIB, "the mount to collect")
    assert len(times(store)) == 1
    store("retention", "off")
    assert store.out("retention") == "off\n"


@needs_root
@on_local_and_disk
def test_a_store_that_has_filled_its_host_can_be_pruned(scope, tmp_path, rng, kind):
    host, store = on_small_host(scope, kind, 32)
    put(store, "/kept", kept := rng.randbytes(MIB))
    (filler := tmp_path / "filler").mkdir()
    for number in range(160):
        (filler / str(number)).write_bytes(rng.randbytes(MIB // 4))
    assert "space" in store.fails("import", filler, "/filler")
    # A commit in progress counts both as dirty and as written, so that stops short by chance.
    for number in range(32):
        (tmp_path / "more").write_bytes(rng.randbytes(MIB // 2))
        result = store.run("import", tmp_path / "more", f"/filler/more{number}", check=False)
        if result.returncode != 0:
            break
    assert "space" in result.stderr
    store("rm", "-r", "/filler")
    assert host_bytes(host) > 26 * MIB
    store("prune", "--before", "now")
    assert host_bytes(host) < 2 * MIB
    assert get(store, "/kept") == kept


@needs_root
@on_local_and_disk
def test_half_empty_packs_are_rewritten_on_a_full_host(scope, rng, kind):
    host, store = on_small_host(scope, kind, 64)
    for number in range(5):
        put(store, f"/{number}", kept := rng.randbytes(10 * MIB))
    (host / "ballast").write_bytes(bytes(3 * MIB))
    store("rm", "/0", "/2", "/3")
    store("prune", "--before", "now")
    assert host_bytes(host) < 26 * MIB
    assert get(store, "/4") == kept


@pytest.mark.threads
@on_cluster
def test_writers_deduplicate_and_clone_while_it_collects(store, mount, rng):
    contents = [rng.randbytes(200_000) for _ in range(4)]
    pool = ThreadPoolExecutor(1)
    store("mkdir", "/history")
    prunes = [pool.submit(store.json, "prune", "--before", "now") for _ in range(8)]
    while not prunes[-1].done() or not (mount / "clone").exists():
        content = rng.choice(contents)
        with open(mount / "file", "w+b", buffering=0) as file:
            file.write(content)
            os.fsync(file.fileno())
            with open(mount / "clone", "wb", buffering=0) as clone:
                assert os.copy_file_range(file.fileno(), clone.fileno(), MIB, 7) == len(content) - 7
            file.truncate(0)
            os.fsync(file.fileno())
        assert get(store, "/clone") == content[7:]
    assert sum(prune.result()["removed"] for prune in prunes) > 0
    mount.unmount()
    store("check")


@pytest.mark.time_limit(1200)
def test_every_node_gives_the_space_back_even_one_that_was_away(cluster, rng):
    kept = rng.randbytes(8 * MIB)
    put(cluster, "/kept", kept)
    with cluster.mount() as mount:
        with open(mount / "doomed", "wb") as file:
            for _ in range(LARGE // MIB):
                file.write(rng.randbytes(MIB))
    cluster.settle()
    stores = [cluster.home(node) / "data/store" for node in cluster.nodes]
    assert all(host_bytes(store) > LARGE for store in stores)
    away = cluster.followers()[0]
    cluster.stop(away)
    cluster("rm", "/doomed")
    cluster("prune", "--before", "now", timeout=600)
    cluster.start(away)
    wait_until(lambda: max(map(host_bytes, stores)) < 1.1 * len(kept), "the stores to shrink")
    assert names(cluster) == ["kept"]
    assert get(cluster.via(away), "/kept", "-t", "now") == kept
