"""Real programs on a mount of a cluster. VARVE_LONG=1 builds all of Varve there, not a part."""

import os
import shutil
import sqlite3
from concurrent.futures import ThreadPoolExecutor

import pytest

from harness import PATIENCE, ROOT
from marks import on_cluster
from mounting import run
from trees import describe, make_tree

pytestmark = on_cluster


@pytest.mark.time_limit(1800)
def test_varve_builds_with_a_parallel_make(mount):
    leftovers = shutil.ignore_patterns(".*", "build", "build-*", "node_modules", "demo", "mnt")
    shutil.copytree(ROOT, mount / "source", ignore=leftovers)
    build = mount / "build"
    run("cmake", "-S", mount / "source", "-B", build, "-G", "Unix Makefiles",
        "-DCMAKE_BUILD_TYPE=None")
    whole = "VARVE_LONG" in os.environ
    targets = ["varve"] if whole else [f"base/{path.name}.o" for path in ROOT.glob("base/*.c")]
    assert "Building C" in run("make", "-j4", *targets, cwd=build, timeout=1700)
    assert "Building C" not in run("make", "-j4", *targets, cwd=build)
    if whole:
        assert "mount" in run(build / "varve", "--help")


def test_git_commits_clones_and_collects(store):
    def git(*words):
        return run("git", "-c", "user.name=test", "-c", "user.email=test@example.invalid", *words)

    a, b = store.mount(), store.mount()
    shutil.copytree(ROOT / "fuse", a / "origin")
    git("-C", a / "origin", "init")
    for number in range(3):
        (a / "origin/counter").write_text(str(number))
        git("-C", a / "origin", "add", ".")
        git("-C", a / "origin", "commit", "-m", str(number))
    git("clone", b / "origin", b / "clone")
    git("-C", b / "clone", "gc", "--prune=now")
    assert git("-C", a / "clone", "fsck", "--strict", "--no-progress") == ""
    assert git("-C", a / "clone", "status", "--porcelain") == ""
    assert (a / "clone/counter").read_text() == "2"


@pytest.mark.parametrize("journal, mount_count", [("wal", 1), ("delete", 2)])
def test_sqlite_loses_no_transaction(store, journal, mount_count):
    script = f"""
import sqlite3, sys
database = sqlite3.connect(sys.argv[1], timeout={PATIENCE}, isolation_level=None)
for _ in range(25):
    database.execute("begin immediate")
    database.execute("insert into rows select count(*), randomblob(3000) from rows")
    database.execute("commit")
"""
    mounts = [store.mount() for _ in range(mount_count)]
    database = sqlite3.connect(mounts[0] / "data")
    assert database.execute(f"pragma journal_mode = {journal}").fetchone() == (journal,)
    database.execute("create table rows (number primary key, filler)")
    with ThreadPoolExecutor() as pool:
        list(pool.map(lambda top: run("/usr/bin/python3", "-c", script, top / "data"),
                      (mounts * 2)[:2]))
    assert database.execute("select count(*), max(number) from rows").fetchone() == (50, 49)
    assert database.execute("pragma integrity_check").fetchone() == ("ok",)
    database.close()


# By default rsync leaves alone a time that is right to the second.
@pytest.mark.parametrize("copy", [["cp", "-a"], ["rsync", "-aHX", "--modify-window=-1"]],
                         ids=["cp", "rsync"])
def test_a_copy_keeps_its_times_and_holds_still_for_tar(store, tmp_path, rng, copy):
    make_tree(tmp_path / "tree", rng)
    with store.mount() as mount:
        run(*copy, tmp_path / "tree", mount)
        run("cp", "-r", tmp_path / "tree", mount / "plain")
        assert run("tar", "-C", mount, "-cf", tmp_path / "archive", ".") == ""
    with store.mount() as mount:
        assert describe(mount / "tree") == describe(tmp_path / "tree")


@pytest.mark.parametrize("how", ["--ioengine=psync", "--ioengine=mmap", "--direct=1"])
def test_fio_verifies_what_it_wrote(store, how):
    job = ["fio", "--name=job", "--size=4M", "--rw=randwrite", "--bsrange=4k-128k", "--numjobs=2",
           "--verify=crc32c", "--verify_fatal=1", "--verify_state_save=0", how]
    with store.mount() as mount:
        run(*job, f"--directory={mount}")
    with store.mount() as mount:
        assert "READ:" in run(*job, f"--directory={mount}", "--verify_only")
