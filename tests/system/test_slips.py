"""A slip of the hand loses nothing: mistyped policies, mistyped stores and `mount -n`."""

import lzma
import os
import subprocess

import pytest

from harness import PATIENCE, ROOT, VARVE, wait_until
from marks import on_disk, on_local


def commits(store):
    return len(store.json("log"))


@on_local
def test_a_tier_that_is_younger_than_its_step_is_refused(store):
    for policy in ("daily:6m", "all:1m,weekly:3m,monthly:forever", "12h:90min", "YEARLY=5d"):
        assert "'mo' is months" in store.fails("retention", policy, status=2)
        assert "'mo' is months" in store.fails("prune", "--keep", policy, status=2)
    assert "'mo' is months" in store("shell", input="retention daily:6m\n", check=False).stderr
    assert store.out("retention") == "off\n"
    store("retention", "daily:1d,weekly:6mo")


@on_disk
def test_such_a_policy_from_release_0_1_0_opens_but_forgets_nothing(make_store, kind):
    """The fixture is a disk after `touch a`, `touch b` and `retention yearly:1s`."""
    store = make_store(kind, create=False)
    with lzma.open(ROOT / "tests/fixtures/0.1.0-short-tier.varve.xz") as fixture, \
            open(store.name, "wb") as disk:
        disk.write(fixture.read())
    shown = store("retention")
    assert shown.stdout == "yearly:1s\n" and "does not apply it" in shown.stderr
    with store.mount() as mount:
        wait_until(lambda: "its retention policy" in mount.log.read_text(), "the policy's turn")
        assert sorted(os.listdir(mount)) == ["a", "b"]
    assert commits(store) == 3
    store("retention", "yearly:forever")
    assert store("retention").stderr == ""


def test_a_policy_says_what_it_will_forget_and_can_be_tried(store):
    for name in "abc":
        store("touch", name)
    count = commits(store)
    # Only the newest commit was ever current at a whole multiple of 200 years.
    policy = "200y:forever"
    tried = store.json("retention", policy, "--dry-run")
    assert (tried["keep"], tried["dry_run"]) == (policy, True)
    assert (tried["removed"], tried["kept"]) == (count - 1, 1)
    assert f"would prune {count - 1} of {count} commits" in store.out("retention", policy,
                                                                      "--dry-run")
    assert store.json("retention", "off", "--dry-run")["removed"] == 0
    assert (store.out("retention"), commits(store)) == ("off\n", count)

    harmless = store("retention", "all:6m,daily:6mo", "--json")
    assert harmless.stdout == '{"keep":"all:6m,daily:6mo"}\n'
    assert "every commit for 6 minutes, one every day for 180 days" in harmless.stderr
    harmful = store("retention", policy)
    assert harmful.stdout == ""
    assert f"will forget {count - 1} of {count} commits" in harmful.stderr


@pytest.mark.parametrize("typed, meant", [
    ("127.0.0.1:7400", "varve://127.0.0.1:7400"), ("a:7400,b:7400/v", "varve://a:7400,b:7400/v"),
    ("[::1]:7400", "varve://[::1]:7400"), ("varve//node1:7400", "varve://node1:7400"),
    ("10.0.0.1", "varve://10.0.0.1"), ("laptop", "laptop.varve"), ("./laptop/", "laptop.varve"),
    ("laptop.varv", "laptop.varve"), ("laptop.VARVE", "laptop.varve")])
def test_a_mistyped_store_is_not_made(varve, tmp_path, typed, meant):
    varve("create", "-s", "laptop.varve")
    for command in ("mount", "ls", "shell", "web", *(["create"] if "://" in meant else [])):
        assert meant in varve.fails(command, "-s", typed)
    assert os.listdir(tmp_path) == ["laptop.varve"]


def test_mount_says_when_it_makes_a_store(varve, tmp_path):
    (tmp_path / "admin.key").touch()
    assert "-k is for a cluster" in varve.fails("mount", "-s", "node1", "-k", "admin.key")
    assert "-k is for a cluster" in varve.fails("mount", "-k", "admin.key")
    assert os.listdir(tmp_path) == ["admin.key"]

    made = varve("mount", "-s", "./at-12:30")
    assert "created a new, empty local store" in made.stderr and "at-12:30" in made.stderr
    varve("unmount")
    varve("create", "-s", "at-12:30.varve")
    assert varve("mount", "-s", "at-12:30", "-k", "admin.key").stderr == "", "it exists"
    varve("unmount")


def test_an_empty_directory_beside_a_disk_does_not_become_a_store(varve, tmp_path):
    varve("create", "-s", "laptop.varve")
    (tmp_path / "laptop").mkdir()
    assert "laptop.varve" in varve.fails("mount", "-s", "laptop")
    assert os.listdir(tmp_path / "laptop") == []
    assert "as a local store" in varve("create", "-s", "laptop").stderr


def test_mount_n_prints_the_command_that_undoes_it(store, tmp_path):
    store("mkdir", "-p", "/work/plans")
    point = tmp_path / "it's $HOME"
    said, undo = store("mount", "-n", "-m", point).stderr.splitlines()
    assert "emptied" in said and store.name in said
    assert os.listdir(point) == []
    subprocess.run(undo, shell=True, cwd="/", timeout=PATIENCE, check=True,
                   env={"PATH": f"{VARVE.parent}:{os.environ['PATH']}"})
    assert store.out("ls", "/work") == "plans\n"
    if store.kind == "cluster":
        store("unmount", point)
