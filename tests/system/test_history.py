"""log, diff, restore and snapshots, and the spellings of a moment."""

import os
from datetime import datetime, timedelta, timezone
from zoneinfo import ZoneInfo

import pytest

from marks import on_cluster, on_local
from trees import describe, get, make_full_tree, names, put


def newest(store):
    return store.json("log", "-n", 1)[0]["time"]


def save(path, content):
    with open(path, "wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())


def test_a_removed_tree_comes_back_identical_and_copies_no_data(store, tmp_path, rng):
    source = make_full_tree(tmp_path / "source", rng)
    store("mkdir", "-p", "/a/b")
    store("import", source, "/a/b/tree")
    before = newest(store)
    store("rm", "-r", "/a")
    stored = store.json("df")["stored"]
    outcome = store.json("restore", "-t", before, "/a/b/tree")
    assert (outcome["from"], outcome["time"]) == (before, newest(store))
    assert store.json("df")["stored"] - stored < 200_000
    store("export", "/a/b/tree", tmp_path / "copy")
    assert describe(tmp_path / "copy") == describe(source)
    assert store.json("diff", before) == []
    assert "already" in store.out("restore", "-t", before, "/a/b/tree")
    assert newest(store) == outcome["time"]


def test_a_restore_can_be_undone_or_go_elsewhere(store):
    put(store, "/file", b"old")
    store("snapshot", "create", "old")
    store("rm", "/file")
    put(store, "/file", b"new")
    put(store, "/extra", b"extra")
    store("snapshot", "create", "new")
    store("restore", "-t", "old", "/")
    assert (names(store), get(store, "/file")) == (["file"], b"old")
    store("restore", "-t", "new", "/")
    store("restore", "-t", "old", "/file", "--to", "/file.old")
    assert [get(store, name) for name in names(store)] == [b"extra", b"new", b"old"]
    assert "exists" in store.fails("restore", "-t", "old", "/file", "--to", "/extra")
    assert "did not exist" in store.fails("restore", "-t", "old", "/extra")
    assert "-t TIME" in store.fails("restore", "/file", status=2)
    assert "empty" in store.fails("restore", "-t", "old", "", status=2)


@on_local
def test_a_restore_respects_the_maximum_size(store, rng):
    put(store, "/first", rng.randbytes(600_000))
    store("snapshot", "create", "first")
    store("rm", "/first")
    put(store, "/second", rng.randbytes(600_000))
    store("resize", "1M")
    assert "maximum size" in store.fails("restore", "-t", "first", "/first")
    assert names(store) == ["second"]
    store("restore", "-t", "first", "/")
    assert names(store) == ["first"]


@on_cluster
def test_a_mount_sees_a_restore_and_keeps_its_open_files(store, mount):
    (mount / "dir").mkdir()
    save(mount / "dir/kept", b"then")
    store("snapshot", "create", "then")
    (mount / "dir/kept").write_bytes(b"not even committed")
    with open(mount / "dir/new", "w+b", buffering=0) as new:
        new.write(b"still ")
        store("restore", "-t", "then", "/dir")
        store("prune", "--before", "now")
        assert (mount / "dir/kept").read_bytes() == b"then"
        assert os.listdir(mount / "dir") == ["kept"]
        new.write(b"mine")
        assert os.pread(new.fileno(), 99, 0) == b"still mine"
    mount.unmount()
    store("check")


def test_the_log_follows_a_file_and_each_time_reads_back(store):
    with store.mount() as mount:
        save(mount / "draft", b"1")
        save(mount / "draft", b"22")
        os.rename(mount / "draft", mount / "report")
        save(mount / "report", b"333")
        save(mount / "report.tmp", b"4444")
        os.rename(mount / "report.tmp", mount / "report")
    store("rm", "/report")
    log = store.json("log", "/report")
    assert log[0]["removed"] == newest(store)
    assert [entry["time"] for entry in log] == sorted((e["time"] for e in log), reverse=True)
    contents = [get(store, entry["path"], "-t", entry["time"]) for entry in log]
    assert [len(content) for content in contents] == [entry["size"] for entry in log]
    # A periodic commit may also have caught a file that was just emptied or renamed.
    assert list(dict.fromkeys(filter(None, contents))) == [b"4444", b"333", b"22", b"1"]
    assert f'"Version":"{log[1]["version"]}"' in store.out("object", log[1]["signature"]).replace(
        " ", "").replace("\t", "")
    assert store.json("log", "/report", "-n", 1, "-t", log[1]["time"])[0]["size"] == log[1]["size"]
    assert "(removed)" in store.out("log", "/report")
    assert "/never" in store.fails("log", "/never")


@on_local
def test_long_logs_and_diffs_come_in_pages(store):
    with store.mount() as mount:
        (mount / "many").mkdir()
        for number in range(2500):
            (mount / f"many/{number:0200}").touch()
        with open(mount / "grows", "wb", buffering=0) as file:
            for _ in range(300):
                file.write(b"x")
                os.fsync(file.fileno())
    assert [entry["size"] for entry in store.json("log", "/grows")][:300] == [*range(300, 0, -1)]
    commits = store.json("log")
    assert [commit["version"] for commit in commits] == [*range(len(commits), 0, -1)]
    added = [entry["path"] for entry in store.json("diff", commits[-1]["time"])]
    assert added == ["/grows", "/many", *(f"/many/{number:0200}" for number in range(2500))]


def test_diff(store):
    store("mkdir", "/dir")
    for name in ("/dir/changed", "/dir/moved", "/gone"):
        put(store, name, b"before")
    store("snapshot", "create", "before")
    store("touch", "--size", 3, "/dir/changed")
    store("mv", "/dir/moved", "/moved")
    store("rm", "/gone")
    put(store, b"/new\xff", b"")
    assert store.out("diff", "before", text=False).splitlines() == [
        b"changed /dir/changed", b"removed /gone", b"renamed /dir/moved -> /moved",
        b"added   /new\xff"]
    back = store.json("diff", "now", "before", "--path", "/dir")
    assert [(e["change"], e["path"], e.get("from"), e["content_changed"]) for e in back] == [
        ("changed", "/dir/changed", None, True), ("renamed", "/dir/moved", "/moved", False)]
    assert store.out("diff", "before", "before") == ""
    assert "not a time" in store.fails("diff", "no-such-name")


def test_snapshots(store):
    assert store.json("snapshot", "list") == []
    put(store, "/file", b"one")
    first = newest(store)
    store("rm", "/file")
    dated = store.json("snapshot", "create")
    assert store.json("snapshot", "create", "été 1", "-t", first)["time"] == first
    assert [(each["name"], each["time"]) for each in store.json("snapshot", "list")] == [
        ("été 1", first), (dated["name"], newest(store))]
    assert get(store, "/file", "-t", "été 1") == b"one"
    assert "exists" in store.fails("snapshot", "create", "été 1")
    assert "reads as a time" in store.fails("snapshot", "create", "2025-01-01")
    assert "cannot name" in store.fails("snapshot", "create", "a/b")
    store("snapshot", "delete", "été 1")
    assert "no snapshot" in store.fails("snapshot", "delete", "été 1")
    assert "snapshot list" in store.fails("ls", "-t", "été 1")


@on_local
@pytest.mark.parametrize("zone", ["UTC", "America/New_York", "Asia/Kathmandu"])
def test_every_spelling_leads_to_its_commit(store, zone):
    def commit_at(spelling):
        return store.json("log", "-n", 1, "-t", spelling, env={"TZ": zone})[0]["time"]

    for name in ("/a", "/b"):
        store("mkdir", name)
    last, middle, first = (commit["time"] for commit in store.json("log"))
    # The microsecond after the middle commit, which is long before the next.
    moment = datetime.fromisoformat(middle[:26] + "+00:00") + timedelta(microseconds=1)
    local = moment.astimezone(ZoneInfo(zone))
    exact = [middle, f"@{moment.timestamp():.6f}", local.isoformat(), local.isoformat(" "),
             moment.astimezone(timezone(timedelta(hours=-11))).isoformat()]
    later = local + timedelta(days=2)
    coarse = [f"{later:%F}", f"{later:%F %R}", f"{later:%FT%T}", f"{later:%FT%T}Z",
              f"@{int(later.timestamp())}", "-0s", "now"]
    if local.utcoffset() == local.replace(fold=1 - local.fold).utcoffset():
        exact += [f"{local:%FT%T.%f}", f"{local:%F %T.%f}"]
    assert [commit_at(spelling) for spelling in exact] == [middle] * len(exact)
    assert [commit_at(spelling) for spelling in coarse] == [last] * len(coarse)
    for spelling in ("-10m", "2 hours ago", "2015-09-15T12:40:28", "2015-09-15", "@1442320828.5"):
        refusal = store.fails("ls", "-t", spelling, env={"TZ": zone})
        assert "before the volume began" in refusal and first in refusal
    assert "ambiguous" in store.fails("ls", "-t", "03/04/2025")


@on_local
def test_local_times_across_a_change_of_the_clocks(store):
    def refusal(spelling):
        return store.fails("ls", "-t", spelling, env={"TZ": "Europe/Berlin"})

    assert refusal("2015-10-25 01:59").startswith("varve: 2015-10-24T23:59:00")
    assert refusal("2015-10-25 03:00").startswith("varve: 2015-10-25T02:00:00")
    assert "+02:00 or +01:00" in refusal("2015-10-25 02:30")
    assert "skipped" in refusal("2015-03-29 02:30")


def test_one_node_serves_the_past_with_no_quorum(cluster):
    put(cluster, "/file", b"first")
    cluster("snapshot", "create", "first")
    cluster("rm", "/file")
    last = newest(cluster)
    cluster.settle()
    survivor = cluster.followers()[0]
    for node in set(cluster.nodes) - {survivor}:
        cluster.kill(node)
    alone = cluster.via(survivor)
    log = alone("log", "/file", "--json")
    assert '"removed"' in log.stdout and last in log.stderr
    assert get(alone, "/file", "-t", "first") == b"first"
    assert alone.out("diff", "first", last) == "removed /file\n"
    assert last in alone.fails("ls", "-t", "now")


def test_roles(shared_cluster, make_store, tmp_path):
    store = make_store("cluster")
    store("snapshot", "create", "kept")
    keys = {role: tmp_path / f"{role}.key" for role in ("read", "write")}
    for role, key in keys.items():
        shared_cluster("key", "create", f"{role}-{store.name[-8:]}", "--role", role, "-o", key)
    for words in (["log"], ["diff", "kept"], ["snapshot", "list"], ["retention"]):
        store(*words, "-k", keys["read"])
    for words in (["snapshot", "create", "more"], ["restore", "-t", "kept", "/"]):
        assert "role" in store.fails(*words, "-k", keys["read"])
        store(*words, "-k", keys["write"])
    for words in (["snapshot", "delete", "kept"], ["prune", "--before", "now"],
                  ["retention", "all:1d"]):
        assert "role" in store.fails(*words, "-k", keys["write"])
