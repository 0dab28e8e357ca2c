"""The file commands, on a cluster's volume, a local store and a disk alike."""

import json
import os
import resource
import signal
import subprocess
from pathlib import Path

import pytest

from harness import PATIENCE, wait_until
from marks import needs_root, on_disk, on_local_and_disk
from trees import ODD_NAMES, describe, get, make_full_tree, names, put


@pytest.mark.threads
def test_a_tree_comes_back_whole_after_import_copy_and_export(store, tmp_path, rng):
    source = make_full_tree(tmp_path / "source", rng)
    store("import", source, "/tree")
    stored = store.json("df")["stored"]
    store("cp", "-r", "/tree", "/copy")
    assert store.json("df")["stored"] - stored < stored / 10, "the copy shares the chunks"
    store("rm", "-r", "/tree")
    assert names(store) == ["copy"]
    result = store("export", "/copy", tmp_path / "out")
    assert result.stdout == result.stderr == ""
    assert describe(tmp_path / "out") == describe(source)

    files = {path.lstat().st_ino: path.lstat() for path in source.rglob("*") if not path.is_dir()}
    usage = store.json("du", "/copy")
    assert usage["size"] == sum(status.st_size for status in files.values())
    assert (usage["files"], usage["directories"]) == (len(files), 5)
    assert usage["allocated"] < 6 * 2**20
    assert store.out("du", "/copy") == f"{usage['size']}\t/copy\n"


def test_the_commands_work_like_those_of_unix(store):
    store("mkdir", "-p", "/a/b/c", "a/b")
    store("touch", "/a/empty", "/.hidden")
    store("touch", "--size", "1.5k", "/a/zeros")
    put(store, "/a/text", b"hello\n")
    assert names(store) == [".hidden", "a"]
    assert names(store, "/a") == ["b", "empty", "text", "zeros"]
    assert names(store, "-d", "/a") == ["b"]
    assert names(store, "-f", "/a/b/..") == ["empty", "text", "zeros"]
    assert store.out("cat", "a/text", "/a/zeros") == "hello\n" + "\0" * 1536
    mode, links, _, _, size, _, _, name = names(store, "-l", "/a/text")[0].split()
    assert (mode[:3], links, size, name) == ("-rw", "1", "6", "/a/text")

    store("cp", "/a/text", "/a/zeros", "/a/b")
    store("mv", "/a/b/text", "/a/b/zeros")
    store("mv", "/a/b/zeros", "/a/b/c")
    assert get(store, "/a/b/c/zeros") == b"hello\n"
    before = store.json("stat", "/a/text")
    store("touch", "/a/text")
    after = store.json("stat", "/a/text")
    assert after["mtime"] > before["mtime"] and after["size"] == 6 and after["type"] == "file"
    assert [entry["name"] for entry in store.json("ls", "/a/b")] == ["c"]


def test_mistakes_get_one_line_and_change_nothing(store):
    store("mkdir", "-p", "/dir/sub")
    put(store, "/file", b"x")
    head = store.out("object", "head") if store.kind != "cluster" else None
    for words, cause in [
        ("cat /missing", "/missing: No such file"), ("cat /dir", "Is a directory"),
        ("ls /file/x", "Not a directory"), ("mkdir /dir", "File exists"),
        ("mkdir /x/y", "No such file"), ("mkdir -p /file/y", "Not a directory"),
        ("rm /dir", "-r"), ("rm -d /dir", "not empty"), ("rm -r /", "cannot be removed"),
        ("rm -r /dir/sub/..", "cannot be removed"), ("cp /dir /new", "-r"),
        ("cp -r /dir /dir/sub", "into itself"), ("cp /file /file", "itself"),
        ("cp /file /missing/", "no such directory"), ("cp /file /file /new", "directory"),
        ("mv /dir /dir/sub", "into itself"), ("mv /dir /file", "Not a directory"),
        ("import missing /new", "missing: No such file"), ("export /missing out", "No such file"),
        (f"touch {'n' * 256}", "at most 255"), (f"cat {'/long' * 300}", "No such file"),
        ("find --regex (", "bad pattern"), ("find x /file", "Not a directory"),
    ]:
        assert cause in store.fails(*words.split()), words
    assert "empty" in store.fails("rm", "-r", "")
    assert "size" in store.fails("touch", "--size", "big", "/new", status=2)
    assert head is None or head == store.out("object", "head")
    assert names(store) == ["dir", "file"]
    store("rm", "-f", "/missing")
    assert "/missing" in store.fails("rm", "/missing", "/file")
    assert names(store) == ["dir"], "it goes on after a failure"


def test_the_reading_commands_see_the_past(store, tmp_path):
    put(store, "/file", b"old")
    then = store.json("log", "/file")[0]["time"]
    put(store, "/file", b"newer")
    store("mv", "/file", "/moved")
    assert names(store, "-t", then) == ["file"]
    assert get(store, "/file", "-t", then) == b"old"
    assert store.json("stat", "/file", "-t", then)["size"] == 3
    assert store.json("du", "-t", then)["size"] == 3
    assert store.out("find", "e", "-t", then) == "/file\n"
    store("export", "-t", then, "/file", "out")
    assert (tmp_path / "out").read_bytes() == b"old"
    store("cp", "-t", then, "/file", "/back")
    assert get(store, "/back") == b"old"


def test_find(store, tmp_path):
    top = tmp_path / "top"
    (top / "Docs/old").mkdir(parents=True)
    for name in ["Docs/Report.TXT", "Docs/old/report.txt", "ΣΟΦΊΑ.md", "a[1].c", "caf\udce9.txt"]:
        (top / name).touch()
    (top / "loop").symlink_to(".")
    store("import", top, "/")

    def find(*args):
        return store.out("find", *args).splitlines()

    assert find("eport") == ["/Docs/Report.TXT", "/Docs/old/report.txt"]
    assert find("report") == ["/Docs/old/report.txt"]
    assert find("-i", "REPORT", "/Docs", "--no-recurse") == ["/Docs/Report.TXT"]
    assert find("*.txt") == ["/Docs/old/report.txt", "/caf\udce9.txt"]
    assert find("-i", "σοφία") == ["/ΣΟΦΊΑ.md"]
    assert find("--regex", r"^a\[\d\]") == ["/a[1].c"]
    assert find("old", "/loop/Docs/../Docs") == ["/Docs/old"]
    assert find("nothing") == [] == store.json("find", "nothing")
    assert store.json("find", "old") == [{"path": "/Docs/old", "type": "directory"}]


@on_disk
def test_listings_and_searches_longer_than_a_page(store, tmp_path):
    expected = []
    for directory in ["a", "b"]:
        (tmp_path / "top" / directory).mkdir(parents=True)
        expected += [f"/top/{directory}/{number:0200}" for number in range(1500)]
    for path in expected:
        (tmp_path / path[1:]).touch()
    store("import", tmp_path / "top", "/top")
    assert store.out("find", "0").splitlines() == expected
    assert names(store, "/top/a") == [Path(path).name for path in expected[:1500]]
    store("rm", "-r", "/top")
    assert names(store) == []


@on_disk
def test_names_are_bytes(store):
    for name in ODD_NAMES:
        store("touch", "--", name)
    found = store.out("find", "-z", "", text=False)
    assert found.split(b"\0")[:-1] == sorted(b"/" + name for name in ODD_NAMES)
    listed = [entry["name"] for entry in json.loads(store.out("ls", "--json", text=False))]
    assert "caf%E9 %FF" in listed and "Überstraße" in listed


@on_disk
def test_links_are_followed_inside_the_volume_only(store, tmp_path):
    (tmp_path / "top/etc").mkdir(parents=True)
    (tmp_path / "top/etc/passwd").write_text("the volume's")
    for name, target in [("absolute", "/etc"), ("up", "../../../etc"), ("self", "self")]:
        (tmp_path / "top" / name).symlink_to(target)
    store("import", "top", "/")
    assert store.out("cat", "/absolute/passwd", "/up/passwd") == "the volume's" * 2
    assert "Too many levels" in store.fails("cat", "/self")
    store("rm", "-r", "/absolute")
    assert names(store, "/etc") == ["passwd"]


@on_disk
def test_export_writes_nothing_outside_its_destination(store, tmp_path):
    outside = tmp_path / "outside"
    outside.mkdir()
    (outside / "victim").write_text("untouched")
    before = describe(outside)
    (tmp_path / "links").mkdir()
    (tmp_path / "links/dir").symlink_to(outside)
    (tmp_path / "links/file").symlink_to(outside / "victim")
    store("import", "links", "/links")
    store("mkdir", "-p", "/dirs/dir", "/files")
    for path in ["/dirs/dir/victim", "/files/file", "/files/shared"]:
        put(store, path, b"evil")

    store("export", "/links", "out")
    os.link(outside / "victim", tmp_path / "out/shared")
    assert "out/dir" in store.fails("export", "/dirs", "out")
    assert "symbolic link" in store.fails("export", "/dirs/dir", "out/dir")
    assert "symbolic link" in store.fails("export", "/files/file", "out/file")
    store("export", "/files", "out")
    assert (tmp_path / "out/file").read_text() == (tmp_path / "out/shared").read_text() == "evil"
    assert describe(outside) == before


@on_disk
def test_a_destination_that_exists_is_merged_unless_forbidden(store, tmp_path, rng):
    source = make_full_tree(tmp_path / "source", rng)
    store("import", source, "/tree")
    store("export", "/tree", "out")
    (source / "deep/small").write_text("changed")
    assert "File exists" in store.fails("import", "-n", source, "/tree")
    assert "File exists" in store.fails("export", "-n", "/tree", "out")
    store("import", source, "/tree")
    store("export", "/tree", "out/")
    assert describe(tmp_path / "out") == describe(source)


@on_disk
def test_a_failed_export_leaves_no_part_of_a_file(store, tmp_path, rng):
    store("mkdir", "/dir")
    put(store, "/dir/a", b"small")
    put(store, "/dir/b", rng.randbytes(3 * 2**20))
    (tmp_path / "out").mkdir()
    (tmp_path / "out/b").write_text("old")

    def limit_file_size():
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (2**20, 2**20))

    assert "too large" in store.fails("export", "/dir", "out", preexec_fn=limit_file_size)
    assert {path.name: path.read_text() for path in (tmp_path / "out").iterdir()} == {
        "a": "small", "b": "old"}


@on_local_and_disk
def test_a_copy_spares_the_store_itself(store, tmp_path):
    own = Path(store.name).name
    assert "the store itself" in store("import", tmp_path, "/all").stderr
    assert not [name for name in names(store, "/all") if name.startswith(own)]
    store("mkdir" if store.kind == "local" else "touch", f"/all/{own}")
    assert "the store itself" in store.fails("export", "/all", tmp_path)
    store("check")


@needs_root
@on_disk
def test_export_by_a_user_drops_what_only_root_may_set(store, tmp_path):
    (tmp_path / "top").mkdir()
    (tmp_path / "top/program").touch()
    os.chown(tmp_path / "top/program", 1234, 1234)
    (tmp_path / "top/program").chmod(0o6755)
    os.mknod(tmp_path / "top/device", 0o20600, os.makedev(240, 7))
    store("import", "top", "/top")
    store("export", "/top", "as-root")
    assert describe(tmp_path / "as-root") == describe(tmp_path / "top")

    process = store.spawn("export", "/top", "out",
                          prefix=["setpriv", "--bounding-set=-chown,-mknod"])
    assert process.wait() == 0
    assert "device: left out" in process.log.read_text()
    assert os.listdir(tmp_path / "out") == ["program"]
    assert (tmp_path / "out/program").stat().st_mode == 0o100755


@on_disk
def test_import_reads_pipes_and_follows_the_link_that_it_is_given(store, tmp_path, rng):
    data = rng.randbytes(3 * 2**20 + 1)
    store("import", "-", "/piped", input=data, text=False)
    assert get(store, "/piped") == data
    (tmp_path / "file").write_text("content")
    (tmp_path / "link").symlink_to("file")
    store("import", "link", "/file")
    store("import", "-P", "link", "/link")
    assert [entry["type"] for entry in store.json("ls")] == ["file", "symlink", "file"]
    store("export", "-H", "/link", "out")
    assert not (tmp_path / "out").is_symlink() and (tmp_path / "out").read_text() == "content"


@on_disk
def test_an_interrupted_import_keeps_the_old_file(store):
    put(store, "/file", b"old")
    importer = store.spawn("import", "-", "/file", stdin=subprocess.PIPE, text=False)
    importer.stdin.write(bytes(4 * 2**20))
    importer.stdin.flush()
    importer.send_signal(signal.SIGINT)
    importer.stdin.close()
    assert importer.wait(PATIENCE) == -signal.SIGINT
    assert get(store, "/file") == b"old"


def test_an_import_outlives_the_leader_and_the_past_needs_no_quorum(cluster, tmp_path, rng):
    source = make_full_tree(tmp_path / "source", rng)
    for number in range(600):
        (source / f"file{number}").write_bytes(rng.randbytes(40_000))
    leader = cluster.leader()
    importer = cluster.spawn("import", source, "/tree")
    wait_until(lambda: importer.poll() is not None or "tree" in names(cluster))
    cluster.kill(leader)
    assert importer.wait(PATIENCE) == 0, importer.log.read_text()
    cluster("snapshot", "create", "imported")
    cluster("mkdir", "/later")
    cluster.settle()

    cluster.kill(cluster.leader())
    cluster("export", "-t", "imported", "/tree", "out")
    assert describe(tmp_path / "out") == describe(source)
    assert cluster.out("find", "-t", "imported", "file599") == "/tree/file599\n"
    assert "leader" in cluster.fails("mkdir", "/new", "--timeout", "1s")
