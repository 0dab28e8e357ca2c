"""Volumes and disks: formats, limits, encryption, refusals and crashes."""

import base64
import hashlib
import json
import os
import shutil
import time
from pathlib import Path
from subprocess import DEVNULL, PIPE

import pytest

from harness import wait_until
from marks import on_disk, on_local_and_disk
from trees import all_bytes, describe, get, names, put

MIB = 2**20


def chunks_of(varve, path, *options):
    lines = [line.split() for line in varve.out("chunk", path, *options).splitlines()]
    return [(int(offset), int(length), signature) for offset, length, signature in lines]


def write_passphrase(scope, text):
    path = scope.new_path("passphrase")
    path.write_bytes(text if isinstance(text, bytes) else text.encode())
    return path


def test_chunk_gives_the_known_lengths_and_signatures(varve, tmp_path):
    data = b"".join(hashlib.sha256(b"%d" % number).digest() for number in range(4096))
    (tmp_path / "digests").write_bytes(data)
    chunks = chunks_of(varve, "digests")
    assert [length for _, length, _ in chunks] == [
        5272, 8192, 8192, 4686, 7029, 2707, 3226, 8192, 3821, 7330, 5450, 5175, 4913, 8192, 3072,
        3215, 2114, 7581, 4526, 3370, 8192, 6383, 7126, 3116]
    for offset, length, signature in chunks:
        assert base64.b64decode(signature) == hashlib.sha256(data[offset:offset + length]).digest()
    assert varve.out("chunk", "-", input="") == ""
    assert "Is a directory" in varve.fails("chunk", ".")


@pytest.mark.parametrize("codec, hash, size", [
    ("zstd", "sha256", "4096"), ("lz4", "sha1", "512"), ("none", "sha256", "512K")])
def test_each_format_stores_the_chunks_that_chunk_prints(make_store, kind, codec, hash, size,
                                                         tmp_path, rng):
    cutting = ["--hash", hash, "--chunk-size", size]
    store = make_store(kind, "--compress", codec, *cutting)
    data = "".join(f"line {rng.randrange(999)} of some text\n" for _ in range(100_000)).encode()
    (tmp_path / "text").write_bytes(data)
    store("import", "text", "/text")
    assert get(store, "/text") == data
    chunks = chunks_of(store, "text", *cutting)
    wait_until(lambda: {chunk[2] for chunk in chunks} < set(store.out("object").split()))
    offset, length, signature = chunks[-1]
    assert store.out("object", signature, text=False) == data[offset:offset + length]
    assert len(base64.b64decode(signature)) == hashlib.new(hash).digest_size
    assert (store.json("df")["stored"] < len(data)) == (codec != "none")
    head = json.loads(store.out("object", "head"))
    assert int(json.loads(store.out("object", head["Root"]))["Version"]) == 2


@on_disk
def test_a_shifted_copy_costs_little(store, tmp_path, rng):
    data = rng.randbytes(16 * MIB)
    put(store, "/first", data)
    size = os.path.getsize(store.name)
    assert size < 1.15 * len(data), "incompressible data costs little"
    put(store, "/second", b"xx" + data)
    assert os.path.getsize(store.name) < 1.03 * size
    assert sorted(tmp_path.glob("*.varve*")) == [Path(store.name)], "one file when closed"


def test_the_maximum_size_limits_the_present_tree(make_store, kind, rng):
    store = make_store(kind, "--size", "2MB")
    first, second = rng.randbytes(MIB + 1000), rng.randbytes(MIB)
    put(store, "/first", first)
    (store.scope.directory / "second").write_bytes(second)
    assert "No space" in store.fails("import", "second", "/second")
    assert "No space" in store.fails("cp", "/first", "/second")
    assert names(store) == ["first"] and get(store, "/first") == first
    space = store.json("df")
    assert space["size"] == 2 * MIB == space["used"] + space["free"]
    assert len(first) < space["used"] < len(first) + 4096

    store("rm", "/first")
    store("import", "second", "/second")
    assert store.json("df")["stored"] > 2 * MIB, "history comes on top"
    assert "more than the new size" in store.fails("resize", "100k")
    store("resize", "--size", "3MB")
    store("cp", "/second", "/third")
    assert store.json("df")["size"] == 3 * MIB
    store("resize", "none")
    store("cp", "/second", "/fourth")
    store("check")


def test_create_never_overwrites_and_destroy_needs_consent(store):
    put(store, "/file", b"kept")
    assert "exists" in store.fails("create")
    assert "--yes" in store.fails("destroy")
    assert get(store, "/file") == b"kept"
    name = store.name.rsplit("/", 1)[1]
    assert name in [volume["name"] for volume in store.json("list")]
    store("destroy", "--yes")
    assert not os.path.exists(store.name)
    assert "varve create" in store.fails("ls")
    store("create")
    assert names(store) == []


def test_volumes_of_a_cluster_are_independent(make_store):
    first, second = make_store("cluster"), make_store("cluster")
    put(first, "/file", b"first")
    put(second, "/file", b"second")
    first("destroy", "--yes")
    assert get(second, "/file") == b"second"


def test_list_shows_a_directory_of_disks(varve, tmp_path):
    assert varve.json("list") == []
    varve("create", "-s", "b.varve", "--size", "1g", "--compress", "lz4")
    varve("create", "-s", "a.varve")
    (tmp_path / "c.varve").write_text("no disk")
    a, b, c = varve.json("list")
    assert (a["name"], a["size"], b["size"], b["compress"]) == ("a.varve", 0, 2**30, "lz4")
    assert c["name"] == "c.varve" and "error" in c
    assert "1.0 GiB" in varve.out("list", tmp_path)


def test_bad_spellings_and_options_create_nothing(varve, tmp_path):
    for option in ["--size=-1", "--size=1x", "--compress=gzip", "--hash=md5", "--chunk-size=3000"]:
        varve.fails("create", "-s", "new.varve", option, status=2)
    for store in ["varve://", "varve://host", "varve:/host:1", "http://host:1", "varve://h:1/a/b"]:
        assert store in varve.fails("create", "-s", store)
    assert "--passphrase-file" in varve.fails("create", "-s", "new.varve", "--encrypt")
    assert "varve create" in varve.fails("mkdir", "/dir")
    assert list(tmp_path.iterdir()) == []


@on_disk
def test_what_is_no_sound_disk_is_refused_and_left_untouched(store, rng):
    put(store, "/file", rng.randbytes(MIB))
    disk = Path(store.name)
    whole = disk.read_bytes()
    newer = whole[:60] + (999).to_bytes(4, "big") + whole[64:]
    for content, cause in [(whole[:len(whole) // 2], "truncated"), (newer, "999"),
                           (b"a letter\n" * 999, "not a Varve"), (b"", "not a Varve")]:
        disk.write_bytes(content)
        for words in [["ls"], ["mkdir", "/new"], ["compact"]]:
            assert cause in store.fails(*words)
        store.fails("create")
        if cause == "not a Varve":
            store.fails("destroy", "--yes")
        assert disk.read_bytes() == content
        assert list(disk.parent.glob("*.varve*")) == [disk]


def test_a_directory_of_other_files_is_neither_used_nor_destroyed(varve, tmp_path):
    (tmp_path / "home").mkdir()
    (tmp_path / "home/letter").write_text("precious")
    before = describe(tmp_path / "home")
    for words in [["create"], ["ls"], ["destroy", "--yes"]]:
        assert "home" in varve.fails(*words, "-s", "home")
    assert describe(tmp_path / "home") == before


def hold_open(store):
    """A shell that has the store open, and ends when its input is closed."""
    shell = store.spawn("shell", stdin=PIPE, stdout=PIPE)
    print("pwd", file=shell.stdin, flush=True)
    assert shell.stdout.readline() == "/\n"
    return shell


@on_local_and_disk
def test_a_second_writer_waits_briefly_and_is_then_refused(store):
    shell = hold_open(store)
    before = all_bytes(Path(store.name))
    assert "in use" in store.fails("mkdir", "/second")
    assert "in use" in store.fails("destroy", "--yes")
    assert all_bytes(Path(store.name)) == before
    shell.stdin.close()
    store("mkdir", "/second")


@on_local_and_disk
def test_reading_changes_nothing(store):
    put(store, "/file", b"content")
    before = all_bytes(Path(store.name))
    for words in ["ls", "cat /file", "df", "du", "find file", "export /file out", "object head"]:
        store(*words.split())
    assert all_bytes(Path(store.name)) == before


def test_encryption_hides_names_and_content(make_store, kind, request, scope, tmp_path):
    right, other = (write_passphrase(scope, text) for text in ["correct horse\n", "another\n"])
    opening = ["--passphrase-file", right]
    store = make_store(kind, "--encrypt", "--compress", "none", *opening)
    (tmp_path / "top/SECRET-directory").mkdir(parents=True)
    (tmp_path / "top/SECRET-directory/SECRET-name").write_bytes(b"SECRET-content " * 999)
    (tmp_path / "top/link").symlink_to("SECRET-target")
    os.setxattr(tmp_path / "top", "user.SECRET-key", b"SECRET-value")
    store("import", "top", "/top", *opening)
    assert "--passphrase-file" in store.fails("ls")
    assert "passphrase" in store.fails("ls", "--passphrase-file", other)

    objects = store.json("df", *opening)["stored"]
    store("passphrase", "change", *opening, "--new-passphrase-file", other)
    assert "passphrase" in store.fails("mkdir", "/new", *opening)
    assert store.json("df", "--passphrase-file", other)["stored"] == objects
    store("export", "/top", "out", "--passphrase-file", other)
    assert describe(tmp_path / "out") == describe(tmp_path / "top")

    home = (request.getfixturevalue("shared_cluster").directory if kind == "cluster"
            else Path(store.name))
    stored = all_bytes(home)
    assert len(stored) > 15_000
    for secret in [b"SECRET", b"correct horse", base64.b64encode(b"SECRET")]:
        assert secret not in stored


def test_tampering_with_an_encrypted_disk_is_detected(make_store, scope, rng):
    opening = ["--passphrase-file", write_passphrase(scope, "secret")]
    store = make_store("disk", "--encrypt", *opening)
    put(store, "/file", rng.randbytes(2 * MIB), *opening)
    disk = Path(store.name)
    content = bytearray(disk.read_bytes())
    store.fails("ls", "--passphrase-file", write_passphrase(scope, "wrong"))
    assert disk.read_bytes() == content
    for offset in range(len(content) // 2, len(content) // 2 + 20_000, 4999):
        content[offset] ^= 1
    disk.write_bytes(content)
    assert "/file" in store.fails("export", "/file", "out", *opening)
    assert not (scope.directory / "out").exists()
    assert store("check", *opening, check=False).returncode == 1


def test_passphrase_files_work_as_people_save_them(make_store, scope):
    store = make_store("disk", "--encrypt", "--passphrase-file", write_passphrase(scope, "sés am"))
    for saved in ["\ufeffsés am\r\n\r\n", "sés am \r\n".encode("utf-16")]:
        store("ls", "--passphrase-file", write_passphrase(scope, saved))
    for saved, cause in [("\n", "empty"), ("sés am\nmore\n", "several lines"),
                         ("sés am".encode("cp1252"), "not UTF-8"), ("se\u0301s am", "NFD")]:
        assert cause in store.fails("ls", "--passphrase-file", write_passphrase(scope, saved))


def kill_within(process, seconds, rng):
    time.sleep(rng.uniform(0, seconds))
    process.kill()
    process.wait()


def timed(run, *args):
    start = time.monotonic()
    run(*args)
    return time.monotonic() - start


@on_local_and_disk
def test_kill_at_any_moment_of_an_import_leaves_only_whole_files(store, tmp_path, rng):
    (tmp_path / "top").mkdir()

    def fill():
        files = {f"{n}": rng.randbytes(rng.choice([99, 9999, 999_999])) for n in range(40)}
        for name, content in files.items():
            (tmp_path / "top" / name).write_bytes(content)
        return files

    fill()
    seconds = timed(store, "import", "top", "/first")
    for attempt in range(int(os.environ.get("VARVE_KILLS", 4))):
        files = fill()
        store("mkdir", f"/{attempt}")
        kill_within(store.spawn("import", "top", f"/{attempt}"), seconds, rng)
        store("check")
        store("export", f"/{attempt}", "out")
        assert all(path.read_bytes() == files[path.name] for path in (tmp_path / "out").iterdir())
        shutil.rmtree(tmp_path / "out")


@on_disk
def test_prune_and_compact_shrink_a_disk_and_survive_kill(store, rng):
    kept = rng.randbytes(MIB)
    put(store, "/doomed", rng.randbytes(12 * MIB))
    put(store, "/kept", kept)
    store("rm", "/doomed")
    disk = Path(store.name)
    for words in [["prune", "--before", "now"], ["compact"]]:
        before = disk.read_bytes()
        seconds = timed(store, *words)
        for _ in range(int(os.environ.get("VARVE_KILLS", 4))):
            disk.write_bytes(before)
            kill_within(store.spawn(*words, stdout=DEVNULL), seconds, rng)
            store("check")
            assert get(store, "/kept") == kept
            store(*words)
    assert disk.stat().st_size < 1.5 * MIB
