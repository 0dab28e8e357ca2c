"""clone, link and sync between real disks and a real cluster."""

import os
import re
import shutil

import pytest

from harness import Store, wait_until
from offline import Pair, clone, content_of, moved, new_disk
from trees import all_bytes, describe, get, make_full_tree, names, put

CONFLICT = r"\.conflict-\d{8}-\d{6}"


@pytest.fixture
def volume(make_store):
    return make_store("cluster")


@pytest.fixture
def pair(volume):
    """A volume with a few files, and its clone."""
    volume("mkdir", "/a", "/b")
    put(volume, "/a/one", b"one")
    put(volume, "/b/two", b"two")
    put(volume, "/notes.txt", b"notes")
    return Pair(volume, clone(volume))


BASE = {"a": None, "b": None, "a/one": b"one", "b/two": b"two", "notes.txt": b"notes"}


def without(*paths):
    return {path: content for path, content in BASE.items() if path not in paths}


def kinds(result):
    return [(conflict["kind"], conflict["path"]) for conflict in result["conflicts"]]


@pytest.mark.threads
def test_a_tree_travels_from_disk_to_disk(make_store, tmp_path, rng):
    volume = make_store("cluster", create=False)
    first = new_disk(volume)
    first("link", volume.name)
    second = clone(volume)
    tree = make_full_tree(tmp_path / "tree", rng)
    first("import", tree, "/tree")
    sent, received = first.json("sync")["sent"], second.json("sync")["received"]
    second("export", "/tree", tmp_path / "copy")
    assert describe(tmp_path / "copy") == describe(tree)
    assert sent["added"] == received["added"] == len(describe(tree))
    for store in (first, second, volume):
        store("check")


def test_the_cost_follows_the_change(volume, tmp_path, rng):
    tree = tmp_path / "tree"
    for number in range(2000):
        (tree / str(number % 20)).mkdir(parents=True, exist_ok=True)
        (tree / f"{number % 20}/{number}").write_text(str(number))
    data = rng.randbytes(24 * 2**20)
    (tree / "large").write_bytes(data)
    volume("import", tree, "/tree")
    first, second = clone(volume), clone(volume)
    assert moved(first.json("sync")) < 4096

    data = data[:len(data) // 2] + rng.randbytes(100) + data[len(data) // 2:]
    put(first, "/tree/large", data)
    assert moved(first.json("sync")) < 2**16
    assert moved(second.json("sync")) < 2**16
    assert get(second, "/tree/large") == data

    first("cp", "/tree/large", "/copy")
    first("mv", "/tree", "/moved")
    assert moved(first.json("sync")) < 2**16
    assert moved(second.json("sync")) < 2**16
    versions = volume.json("log"), first.json("log")
    assert moved(first.json("sync")) < 4096
    assert (volume.json("log"), first.json("log")) == versions


def test_changes_to_different_files_combine(pair):
    pair.disk("mv", "/a", "/b/inner")
    put(pair.disk, "/b/two", b"two, edited")
    pair.disk("mv", "/notes.txt", "/renamed")
    put(pair.volume, "/a/new", b"new")
    pair.volume("rm", "/a/one")
    pair.volume("mv", "/b/two", "/two")
    put(pair.volume, "/notes.txt", b"notes, edited")
    for store, name in ((pair.disk, "x"), (pair.volume, "y")):
        store("mkdir", "/both")
        put(store, f"/both/{name}", name.encode())
        put(store, "/both/same", b"same")
    result, tree = pair.sync()
    assert result["conflicts"] == []
    assert tree == {"b": None, "b/inner": None, "b/inner/new": b"new", "two": b"two, edited",
                    "renamed": b"notes, edited", "both": None, "both/x": b"x", "both/y": b"y",
                    "both/same": b"same"}


def test_edit_against_edit(pair):
    put(pair.disk, "/notes.txt", b"disk")
    put(pair.volume, "/notes.txt", b"server")
    result, tree = pair.sync()
    assert kinds(result) == [("both-changed", "/notes.txt")]
    kept = result["conflicts"][0]["kept_as"]
    assert re.fullmatch(f"/notes{CONFLICT}.txt", kept)
    assert tree == BASE | {"notes.txt": b"server", kept[1:]: b"disk"}


def test_edit_against_delete(pair):
    put(pair.disk, "/a/one", b"disk")
    pair.volume("rm", "-r", "/a")
    pair.disk("rm", "-r", "/b")
    put(pair.volume, "/b/two", b"server")
    result, tree = pair.sync()
    assert sorted(kinds(result)) == [("deleted-on-disk", "/b"), ("deleted-on-disk", "/b/two"),
                                     ("deleted-on-server", "/a"), ("deleted-on-server", "/a/one")]
    assert tree == BASE | {"a/one": b"disk", "b/two": b"server"}


def test_rename_against_rename(pair):
    for store, name in ((pair.disk, "disk"), (pair.volume, "server")):
        store("mv", "/notes.txt", f"/{name}.txt")
        store("mv", "/a", f"/{name}")
    result, tree = pair.sync()
    assert sorted(kinds(result)) == [("both-renamed", "/disk"), ("both-renamed", "/disk.txt")]
    assert tree == without("a", "a/one", "notes.txt") | {
        "disk.txt": b"notes", "server.txt": b"notes", "server": None, "server/one": b"one"}


def test_file_against_directory(pair):
    for store, directory, file in ((pair.disk, "x", "y"), (pair.volume, "y", "x")):
        store("mkdir", f"/{directory}")
        put(store, f"/{directory}/inside", directory.encode())
        put(store, f"/{file}", b"file " + file.encode())
    result, tree = pair.sync()
    kept = {conflict["path"]: conflict["kept_as"][1:] for conflict in result["conflicts"]}
    assert sorted(kinds(result)) == [("name-taken", "/x"), ("name-taken", "/y")]
    assert tree == BASE | {"x": b"file x", "y": None, "y/inside": b"y", kept["/y"]: b"file y",
                           kept["/x"]: None, kept["/x"] + "/inside": b"x"}


def test_directories_moved_into_each_other(pair):
    pair.disk("mv", "/a", "/b/a")
    pair.volume("mv", "/b", "/a/b")
    result, tree = pair.sync()
    assert kinds(result) == [("moved-into-each-other", "/b/a")]
    assert tree == without("b", "b/two") | {"a/b": None, "a/b/two": b"two"}


def test_the_server_wins_and_the_disk_remembers(pair):
    put(pair.disk, "/notes.txt", b"disk")
    put(pair.volume, "/notes.txt", b"server")
    pair.disk("mkdir", "/x")
    pair.disk("mv", "/a/one", "/x/one")
    put(pair.volume, "/x", b"file")
    put(pair.disk, "/calm", b"calm")
    before = pair.disk.json("log")[0]["time"]
    result, tree = pair.sync("--on-conflict", "server")
    assert tree == BASE | {"notes.txt": b"server", "x": b"file", "calm": b"calm"}
    assert sorted(path for _, path in kinds(result)) == ["/notes.txt", "/x", "/x/one"]
    assert get(pair.disk, "/notes.txt", "-t", before) == b"disk"
    assert [version["size"] for version in pair.disk.json("log", "/notes.txt")] == [6, 4, 5]


def test_a_dry_run_tells_and_changes_nothing(pair, rng):
    put(pair.disk, "/notes.txt", b"disk")
    put(pair.volume, "/notes.txt", b"server")
    put(pair.disk, "/up", rng.randbytes(2**20))
    put(pair.volume, "/down", rng.randbytes(2**21))
    before = pair.volume.json("df")["stored"], all_bytes(pair.path)
    result = pair.disk.json("sync", "--dry-run")
    text = pair.disk.out("sync", "--dry-run")
    assert (pair.volume.json("df")["stored"], all_bytes(pair.path)) == before
    assert kinds(result) == [("both-changed", "/notes.txt")]
    assert sorted((c["direction"], c["change"], c["path"]) for c in result["changes"]) == [
        ("received", "added", "/down"), ("received", "changed", "/notes.txt"),
        ("sent", "added", "/up"), ("sent", "changed", "/notes.txt")]
    assert "conflict: /notes.txt: changed on both sides" in text and "would send" in text
    real = pair.disk.json("sync")
    for direction in ("sent", "received"):
        assert result[direction]["bytes"] == pytest.approx(real[direction]["bytes"], rel=0.1)


def test_dry_runs_of_clone_and_link(pair, make_store, tmp_path):
    result = pair.volume.json("clone", "-n", pair.volume.name, tmp_path / "new.varve")
    assert result["received"]["added"] == len(BASE) and not (tmp_path / "new.varve").exists()
    other = make_store("cluster", create=False)
    assert pair.disk.json("link", "-n", other.name)["sent"]["added"] == len(BASE)
    assert "no volume" in other.fails("ls") and len(pair.disk.json("link")) == 1


def test_both_copies_of_a_disk_go_on(pair, scope):
    put(pair.disk, "/notes.txt", b"before the copy")
    put(pair.disk, "/new", b"before the copy")
    copy = Store(scope, "disk", shutil.copy(pair.path, scope.directory / "copy.varve"))
    put(pair.disk, "/notes.txt", b"original")
    pair.disk("mv", "/new", "/renamed")
    put(pair.disk, "/first", b"first")
    put(copy, "/second", b"second")
    put(copy, "/new", b"copy")
    assert [disk.json("sync")["conflicts"] for disk in (pair.disk, copy)] == [[], []]
    expected = BASE | {"notes.txt": b"original", "renamed": b"copy", "first": b"first",
                       "second": b"second"}
    assert pair.sync()[1] == content_of(copy) == expected


def test_both_sides_prune_the_base(pair, rng):
    data = rng.randbytes(2**20)
    put(pair.volume, "/large", data)
    put(pair.volume, "/doomed", rng.randbytes(2**21))
    pair.sync()
    pair.volume("rm", "/large", "/doomed", "/a/one")
    put(pair.disk, "/large", data + b"more")
    pair.disk("rm", "/b/two")
    for store in (pair.volume, pair.disk):
        store("prune", "--before", "now")
    result, tree = pair.sync()
    assert kinds(result) == [("deleted-on-server", "/large")]
    assert tree == without("a/one", "b/two") | {"large": data + b"more"}
    assert moved(result) < 1.2 * len(data)
    for store in (pair.volume, pair.disk):
        store("prune", "--before", "now")
        store("check")
    assert pair.disk.json("df")["stored"] < 1.2 * len(data)


def test_one_disk_joins_two_clusters(pair, make_cluster, scope):
    other = make_cluster(1)
    pair.disk("link", other.name, "-k", other.key_file)
    assert content_of(other) == BASE
    put(other, "/from-other", b"other")
    other("mv", "/a", "/c")
    put(pair.volume, "/a/one", b"edited")
    keyless = Store(scope, "disk", pair.path)
    assert keyless.json("sync")["conflicts"] == []
    expected = without("a", "a/one") | {"c": None, "c/one": b"edited", "from-other": b"other"}
    assert content_of(other) == content_of(pair.volume) == content_of(pair.disk) == expected

    other.down()
    put(pair.disk, "/late", b"late")
    assert other.address(1) in pair.disk.fails("sync")
    assert get(pair.volume, "/late") == b"late"
    assert sorted(link["changed"] for link in pair.disk.json("link")) == [False, True]
    pair.disk("link", "--remove", other.name)
    pair.disk("sync")


def test_any_copy_seeds_a_lost_volume(pair):
    second = clone(pair.volume)
    put(second, "/only-second", b"second")
    pair.volume("destroy", "--yes")
    assert "no such volume; 'varve link'" in pair.disk.fails("sync")
    pair.disk("link", pair.volume.name)
    assert content_of(pair.volume) == BASE
    assert "varve link" in second.fails("sync")
    assert "'varve sync'" in second.out("link", pair.volume.name)
    assert second.json("sync")["conflicts"] == [] and len(second.json("link")) == 1
    assert pair.sync()[1] == BASE | {"only-second": b"second"}


def test_what_a_restored_backup_lacks_is_not_deleted(make_store, tmp_path):
    server = make_store("local")
    put(server, "/old", b"old")
    disk = clone(server)
    shutil.copytree(server.name, tmp_path / "backup")
    put(disk, "/newer", b"newer")
    disk("sync")
    shutil.rmtree(server.name)
    shutil.move(tmp_path / "backup", server.name)
    put(server, "/since", b"since")
    assert "gone back" in disk("sync").stderr
    assert content_of(disk) == content_of(server) == {
        "old": b"old", "newer": b"newer", "since": b"since"}


def test_trees_with_no_common_past_are_joined(pair):
    stranger = new_disk(pair.volume)
    stranger("mkdir", "/a")
    put(stranger, "/a/one", b"one")
    put(stranger, "/a/own", b"own")
    put(stranger, "/notes.txt", b"other notes")
    stranger("link", pair.volume.name)
    assert content_of(pair.volume) == BASE
    result, tree = Pair(pair.volume, stranger).sync()
    assert kinds(result) == [("both-changed", "/notes.txt")]
    assert tree == BASE | {"a/own": b"own", result["conflicts"][0]["kept_as"][1:]: b"other notes"}


def test_an_encrypted_volume_is_plain_on_neither_side(make_cluster, scope, tmp_path):
    cluster = make_cluster(1)
    for word in ("first", "second"):
        (tmp_path / word).write_text(f"the {word} passphrase\n")
    secret = ("--passphrase-file", tmp_path / "first")
    volume = cluster.via(volume="sealed")
    disk = new_disk(volume, "--encrypt", "--compress", "none", *secret)
    put(disk, "/classified-name", b"classified content", *secret)
    disk("link", volume.name, *secret)
    assert "encrypted" in volume.fails("clone", volume.name, tmp_path / "locked.varve")
    other = clone(volume, *secret)
    put(other, "/classified-name", b"classified by the other", *secret)
    put(disk, "/classified-name", b"classified by the first", *secret)
    volume("passphrase", "change", *secret, "--new-passphrase-file", tmp_path / "second")
    assert [d.json("sync", *secret)["conflict_count"] for d in (other, disk)] == [0, 1]
    assert len(names(disk, *secret)) == 2
    assert "encrypted" in disk.fails("sync")

    assert "not encrypted" in disk.fails("link", cluster.name, *secret)
    stranger = new_disk(volume, "--encrypt", *secret)
    assert "another key" in stranger.fails("link", volume.name, *secret)
    assert "is encrypted" in new_disk(volume).fails("link", volume.name)
    cluster.down()
    for place in (cluster.directory, scope.directory / disk.name, scope.directory / other.name):
        assert b"classified" not in all_bytes(place)


def test_a_mount_sees_the_sync_and_keeps_what_it_has_open(pair):
    with pair.volume.mount() as mount, open(mount / "notes.txt", "rb") as replaced, \
            open(mount / "a/one", "rb") as removed:
        (mount / "unflushed").write_bytes(b"closed just now")
        put(pair.disk, "/notes.txt", b"replaced")
        pair.disk("rm", "-r", "/a")
        pair.disk("sync")
        assert (mount / "notes.txt").read_bytes() == b"replaced"
        wait_until(lambda: not (mount / "a").exists(), "the mount to see it")
        assert (replaced.read(), removed.read()) == (b"notes", b"one")
    assert pair.sync()[1] == without("a", "a/one") | {
        "notes.txt": b"replaced", "unflushed": b"closed just now"}


def test_hard_links_and_attributes_merge(pair, tmp_path):
    with pair.disk.mount() as mount:
        os.link(mount / "notes.txt", mount / "a/disk")
        os.chmod(mount / "notes.txt", 0o600)
        os.setxattr(mount / "notes.txt", "user.disk", b"d")
        assert "in use" in pair.disk.fails("sync")
    with pair.volume.mount() as mount:
        os.link(mount / "notes.txt", mount / "b/server")
        (mount / "notes.txt").write_bytes(b"edited")
        os.setxattr(mount / "notes.txt", "user.server", b"s")
    assert pair.sync()[0]["conflicts"] == []
    pair.disk("export", "/", tmp_path / "out")
    found = describe(tmp_path / "out")
    assert found["notes.txt"] == found["a/disk"] == found["b/server"]
    assert found["notes.txt"]["xattrs"] == {"user.disk": b"d", "user.server": b"s"}
    assert found["notes.txt"]["mode"] & 0o777 == 0o600
    assert get(pair.disk, "/a/disk") == b"edited"


def test_a_full_volume_or_disk_refuses_and_loses_nothing(pair, rng):
    data = rng.randbytes(2**21)
    pair.volume("resize", "1M")
    put(pair.disk, "/large", data)
    stored = pair.volume.json("df")["stored"]
    message = pair.disk.fails("sync")
    assert pair.volume.name in message and "resize" in message
    assert pair.volume.json("df")["stored"] == stored
    pair.volume("resize", "none")
    pair.disk("resize", "3M")
    pair.volume("mkdir", "/c")
    put(pair.volume, "/c/large", data)
    assert pair.disk.name in pair.disk.fails("sync")
    put(pair.disk, "/large", b"edited after it was sent")
    result, tree = pair.sync()
    assert result["conflicts"] == []
    assert tree == BASE | {"c": None, "c/large": data, "large": b"edited after it was sent"}


def test_a_key_for_reading_only_receives(pair, shared_cluster, scope, tmp_path):
    key = tmp_path / "reader.key"
    shared_cluster("key", "create", f"reader{os.getpid()}", "--role", "read", "-o", key)
    disk = clone(Store(scope, "cluster", pair.volume.name, key))
    put(pair.volume, "/news", b"news")
    disk("sync")
    assert content_of(disk) == BASE | {"news": b"news"}
    put(disk, "/mine", b"mine")
    assert "role" in disk.fails("sync")
    assert "mine" not in names(pair.volume) and get(disk, "/mine") == b"mine"


def test_refusals(pair, make_store, tmp_path):
    volume, url = pair.volume, pair.volume.name
    before = all_bytes(pair.path)
    assert "exists" in volume.fails("clone", url, pair.path) and all_bytes(pair.path) == before
    (tmp_path / "text.varve").write_text("text")
    assert "exists" in volume.fails("clone", url, tmp_path / "text.varve")
    assert "No such file" in volume.fails("clone", url, tmp_path / "no/disk.varve")
    assert "no volume" in volume.fails("clone", url + "x", tmp_path / "new.varve")
    assert not list(tmp_path.glob("*new*")) and not list(tmp_path.glob(".clone*"))
    assert "cluster" in volume.fails("sync")
    assert "not linked" in new_disk(volume).fails("sync")
    assert "not linked" in pair.disk.fails("sync", make_store("cluster").name)
    assert "not linked" in pair.disk.fails("link", "--remove", url + "x")
    assert "keep-both" in pair.disk.fails("sync", "--on-conflict", "mine", status=2)
    assert "hash" in new_disk(volume, "--hash", "sha1").fails("link", url)
    assert "chunk size" in new_disk(volume, "--chunk-size", "64K").fails("link", url)
    other_codec = new_disk(volume, "--compress", "lz4")
    put(other_codec, "/text", b"text " * 1000)
    other_codec("link", url)
    assert Pair(volume, other_codec).sync()[1] == BASE | {"text": b"text " * 1000}
