"""Disks that cannot send their changes, or should not."""

import json
import os
import uuid

import pytest

from harness import Store
from offline import clone, content_of, new_disk
from trees import get, put

BASE = {"docs": None, "docs/a": b"a", "docs/b": b"b", "c": b"c"}


@pytest.fixture
def volume(make_store):
    volume = make_store("cluster")
    volume("mkdir", "/docs")
    for name in ["docs/a", "docs/b", "c"]:
        put(volume, f"/{name}", BASE[name])
    return volume


@pytest.fixture
def disk(volume, shared_cluster, scope):
    """A clone that was made with a key for reading."""
    key = scope.new_path("key")
    shared_cluster("key", "create", f"r{uuid.uuid4().hex[:12]}", "--role", "read", "-o", key)
    return clone(Store(scope, "cluster", volume.name, key))


def receive(disk, *options):
    """Syncs a disk that has changes which it cannot send."""
    result = disk("sync", "--json", *options, check=False)
    assert result.returncode == 1 and "--discard-local" in result.stderr
    return json.loads(result.stdout)


def moves(flow):
    return [flow[kind] for kind in ["added", "changed", "renamed", "removed"]]


def test_a_change_that_was_undone_does_not_count(volume, disk):
    put(disk, "/docs/stray", b"stray")
    disk("rm", "/docs/stray")
    put(disk, "/c", b"edited")
    put(disk, "/c", b"c")
    put(volume, "/news", b"news")
    disk("sync")
    assert content_of(disk) == BASE | {"news": b"news"}
    assert not disk.json("link")[0]["changed"]


def test_a_disk_keeps_its_changes_goes_on_receiving_and_can_send_them_later(volume, disk):
    disk("mkdir", "/mine")
    put(disk, "/mine/stray", b"stray")
    put(disk, "/docs/a", b"my a")
    disk("rm", "/c")
    expected = BASE | {"mine": None, "mine/stray": b"stray", "docs/a": b"my a"}
    del expected["c"]
    for version in [b"1", b"2", b"3"]:
        put(volume, "/docs/b", version)
        assert moves(receive(disk, "--dry-run")["received"]) == [0, 1, 0, 0]
        result = receive(disk)
        assert moves(result["received"]) == [0, 1, 0, 0] and result["conflict_count"] == 0
        assert content_of(disk) == expected | {"docs/b": version}
        disk("prune", "--before", "now")
    assert len(disk.json("log", "/mine/stray")) == 1
    assert content_of(volume) == BASE | {"docs/b": b"3"}
    disk("check")

    result = disk.json("sync", "-k", volume.key_file)
    assert moves(result["sent"]) == [2, 1, 0, 1] and result["conflict_count"] == 0
    assert content_of(volume) == content_of(disk) == expected | {"docs/b": b"3"}


def test_a_conflict_keeps_both_versions_on_the_disk(volume, disk):
    put(disk, "/c", b"mine")
    put(volume, "/c", b"theirs")
    [conflict] = receive(disk)["conflicts"]
    assert (conflict["kind"], conflict["path"]) == ("both-changed", "/c")
    put(volume, "/c", b"theirs again")
    assert receive(disk)["conflicts"] == []
    assert content_of(disk) == BASE | {"c": b"theirs again", conflict["kept_as"][1:]: b"mine"}


def test_receiving_first_ends_as_one_sync_would(volume, disk, rng):
    """Each side makes random changes to files of its own, in directories that they share."""
    def change(store, owner, model):
        name = f"{rng.choice(['', 'docs/'])}{owner}{rng.randrange(3)}"
        other = f"{rng.choice(['', 'docs/'])}{owner}{rng.randrange(3, 5)}"
        action = rng.choice(["put", "rm", "mv"]) if name in model else "put"
        if action == "put":
            put(store, f"/{name}", model.setdefault(name, b"") + b"+")
            model[name] += b"+"
        elif action == "rm":
            store("rm", f"/{name}")
            del model[name]
        else:
            store("mv", f"/{name}", f"/{other}")
            model[other] = model.pop(name)

    put(disk, "/stray", b"stray")
    mine, theirs = {"stray": b"stray"}, dict(BASE)
    for _ in range(6):
        for _ in range(3):
            change(disk, "mine", mine)
            change(volume, "theirs", theirs)
        assert receive(disk)["conflict_count"] == 0
        assert content_of(disk) == theirs | mine
    assert disk.json("sync", "-k", volume.key_file)["conflict_count"] == 0
    assert content_of(volume) == theirs | mine
    disk("check")


@pytest.mark.parametrize("role", ["read", "write"])
def test_discarding_makes_the_disk_equal_to_the_volume(volume, disk, role):
    discard = ["sync", "--discard-local", *(["-k", volume.key_file] if role == "write" else [])]
    put(disk, "/stray", b"stray")
    disk("mv", "/docs", "/moved")
    put(disk, "/c", b"mine")
    put(volume, "/news", b"news")
    before, moment = content_of(disk), disk.json("log")[0]["time"]
    assert moves(disk.json(*discard, "--dry-run")["received"]) == [1, 1, 1, 1]
    assert content_of(disk) == before
    assert moves(disk.json(*discard)["sent"]) == [0, 0, 0, 0]
    assert content_of(disk) == content_of(volume) == BASE | {"news": b"news"}
    assert get(disk, "/stray", "-t", moment) == b"stray"
    disk("sync")


def test_a_disk_with_no_common_past_receives_or_discards(volume, disk, make_store):
    other = new_disk(Store(volume.scope, "cluster", volume.name, disk.key_file))
    put(other, "/own", b"own")
    other("link", volume.name)
    assert other.json("sync", "--discard-local", "-n")["received"]["removed"] == 1
    receive(other)
    assert content_of(other) == BASE | {"own": b"own"}
    second = make_store("local")
    put(second, "/second", b"second")
    other("link", os.path.abspath(second.name))
    assert "several links" in other.fails("sync", "--discard-local", status=2)
    other("sync", "--discard-local", second.name)
    assert content_of(other) == content_of(second) == {"second": b"second"}
