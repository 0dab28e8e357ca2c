"""Disks and local stores that other programs read, replace, move and crowd out."""

import errno
import os
import shutil
import sqlite3
import struct
import subprocess
import tarfile
from pathlib import Path

import pytest

import crashed_disks
from crashed_disks import NEW, OLD, OTHERS, disk_at, is_hot, journal_of
from harness import PATIENCE, Scope, Store, wait_until
from marks import needs_root, on_disk, on_local, on_local_and_disk
from mounting import MIB, NOBODY, fails_with, opened, run
from offline import content_of
from trees import all_bytes, get, names, put

JOURNAL_MAGIC = bytes.fromhex("d9d505f920a163d7")


def sqlite(path, command):
    return subprocess.run(["sqlite3", path, command], capture_output=True, text=True,
                          timeout=PATIENCE)


def write_durably(path, content):
    with opened(path, os.O_CREAT | os.O_WRONLY) as fd:
        os.write(fd, content)
        os.fsync(fd)


@on_disk
def test_sqlite_keeps_off_a_disk_that_is_being_written(store, mount):
    write_durably(mount / "file", b"kept")
    for command in [".tables", "DELETE FROM entries", "VACUUM"]:
        assert "locked" in sqlite(store.name, command).stderr
    write_durably(mount / "later", b"too")
    mount.unmount()
    assert content_of(store) == {"file": b"kept", "later": b"too"}
    assert "entries" in sqlite(store.name, ".tables").stdout
    assert not journal_of(store.name).exists()


@on_disk
def test_sqlite_shares_a_disk_with_readers_only_to_read(store):
    with store.mount("-o", "ro"):
        assert "entries" in sqlite(store.name, ".tables").stdout
        assert "locked" in sqlite(store.name, "DELETE FROM entries").stderr
    other = sqlite3.connect(store.name, isolation_level=None)
    other.executescript("BEGIN; DELETE FROM entries")
    assert "SQLite" in store.fails("ls")
    other.close()
    store("check")


@on_disk
def test_a_write_ahead_log_is_neither_applied_nor_made(store, scope):
    put(store, "/file", b"kept")
    shutil.copy(store.name, copy := scope.new_path("copy"))
    other = sqlite3.connect(copy, isolation_level=None)
    other.executescript("PRAGMA journal_mode = WAL; DELETE FROM entries")
    shutil.copy(f"{copy}-wal", f"{store.name}-wal")
    other.close()
    assert get(store, "/file") == b"kept"
    store("mkdir", "/one")
    assert sqlite(store.name, "PRAGMA journal_mode = WAL").stdout == "wal\n"
    assert names(store) == ["file", "one"]
    store("mkdir", "/two")
    assert sqlite(store.name, "PRAGMA journal_mode").stdout == "delete\n"
    store("check")


@pytest.fixture(scope="module", params=["0.1.0", "this release"])
def crashes(request, tmp_path_factory):
    """A directory as crashed_disks.make_all() fills it. Copy what you use."""
    directory = tmp_path_factory.mktemp("crashes")
    if request.param == "0.1.0":
        with tarfile.open(crashed_disks.ARCHIVE) as archive:
            archive.extractall(directory)
    else:
        crashed_disks.make_all(Scope(tmp_path_factory.mktemp("making")), directory)
    assert len(list(directory.glob("crashed-*.varve"))) > 5
    return directory


def place(scope, disk, journal_from):
    """A copy of the disk, with a copy of another's journal, in a directory of their own."""
    (home := scope.new_path("home?#%41")).mkdir()
    shutil.copy(disk, path := home / "disk.varve")
    shutil.copy(journal_of(journal_from), journal_of(path))
    return path


def half_written(crashes):
    disks = sorted(crashes.glob("crashed-pwrite64-*.varve"))
    return disks[len(disks) // 2]


def test_a_journal_recovers_its_own_disk(crashes, scope):
    """The disk ends as SQLite's own rollback leaves it, or keeps a commit that is all there."""
    for number, crashed in enumerate(sorted(crashes.glob("crashed-*.varve"))):
        expected = place(scope, crashed, crashed)
        assert sqlite(expected, "PRAGMA integrity_check").stdout == "ok\n"
        disk = disk_at(scope, path := place(scope, crashed, crashed))
        disk(*(["ls"] if number % 2 else ["mkdir", "/first"]), check=number % 2)
        assert not journal_of(path).exists()
        if path.read_bytes() != expected.read_bytes():
            assert "fdatasync" in crashed.name and content_of(disk) == NEW
        disk("mkdir", "/more")
        disk("check")


@pytest.mark.parametrize("other", OTHERS)
def test_a_journal_leaves_another_disk_alone(crashes, scope, other):
    crashed, original = half_written(crashes), crashes / f"{other}.varve"
    disk = disk_at(scope, path := place(scope, original, crashed))
    assert "does not belong" in disk("ls").stderr
    assert path.read_bytes() == original.read_bytes()
    [kept] = path.parent.glob("*-journal.unused-*")
    assert kept.read_bytes() == journal_of(crashed).read_bytes()
    assert content_of(disk) == OTHERS[other]


@pytest.mark.parametrize("whose", ["own", "foreign", "garbage"])
def test_a_journal_deletes_no_file_that_it_names(crashes, scope, whose):
    crashed = half_written(crashes)
    path = place(scope, crashed if whose == "own" else crashes / "backup.varve", crashed)
    (victim := scope.new_path("thesis")).write_text("years of work")
    name = bytes(victim)
    start = b"garbage".ljust(512) if whose == "garbage" else journal_of(path).read_bytes()
    journal_of(path).write_bytes(start + struct.pack(">I", 0x40001) + name +
                                 struct.pack(">II", len(name), sum(name)) + JOURNAL_MAGIC)
    assert content_of(disk_at(scope, path)) == (OLD if whose == "own" else OTHERS["backup"])
    assert victim.read_text() == "years of work"


@needs_root
def test_a_journal_of_a_user_who_may_not_write_the_disk_is_refused(crashes, scope):
    path = place(scope, crashed := half_written(crashes), crashed)
    os.chown(journal_of(path), NOBODY, NOBODY)
    assert "may not write" in disk_at(scope, path).fails("ls")
    assert path.read_bytes() == crashed.read_bytes() and is_hot(journal_of(path))


@on_disk
def test_a_journal_that_is_removed_is_made_again(store, mount):
    write_durably(mount / "first", b"first")
    journal_of(store.name).unlink()
    write_durably(mount / "second", b"second")
    assert journal_of(store.name).stat().st_size > 0
    mount.kill()
    assert content_of(store) == OLD


def replace(path, backup):
    run("cp", "-a", backup, new := f"{path}.new")
    remove(path, backup)
    os.rename(new, path)


def remove(path, _):
    run("rm", "-r", path)


def overwrite(path, backup):
    run("cp", "-rT", backup, path)


def rsync(path, backup):
    run("rsync", "-aI", f"{backup}/" if backup.is_dir() else backup, path)


def truncate(pattern):
    def act(path, _):
        for file in [path] if path.is_file() else path.glob(pattern):
            os.truncate(file, file.stat().st_size // 2)
    return act


def replace_by_equal(pattern):
    def act(path, _):
        for file in [path] if path.is_file() else list(path.glob(pattern)):
            shutil.copy(file, copy := f"{path}.copy")
            os.rename(copy, file)
    return act


MISHAPS = {"replace": replace, "remove": remove, "overwrite": overwrite, "rsync": rsync,
           "truncate": truncate("packs/*"), "equal": replace_by_equal("packs/*")}
INDEX_MISHAPS = {"truncate log": truncate("index/*.log"),
                 "equal log": replace_by_equal("index/*.log"),
                 "equal manifest": replace_by_equal("index/MANIFEST-*")}


@pytest.mark.parametrize("kind, mishap", [*(("disk", name) for name in MISHAPS),
                                          *(("local", name) for name in MISHAPS | INDEX_MISHAPS)])
def test_fsync_fails_once_the_store_is_gone(store, scope, mishap):
    put(store, "/first", b"first")
    path = Path(store.name)
    run("cp", "-a", path, backup := scope.new_path("backup"))
    mount = store.mount()
    write_durably(mount / "second", b"second")
    (MISHAPS | INDEX_MISHAPS)[mishap](path, backup)
    with fails_with(errno.EIO):
        write_durably(mount / "third", b"third")
    assert "while it was in use" in mount.log.read_text()
    mount.kill()
    if mishap == "replace" or (store.kind == "disk" and mishap in ["overwrite", "rsync"]):
        assert content_of(store) == {"first": b"first"}
        store("check")


@on_local_and_disk
def test_a_store_that_is_moved_goes_on_when_it_is_moved_back(store, mount):
    def is_stored():
        try:
            write_durably(mount / "second", b"second")
        except OSError:
            return False
        return True

    write_durably(mount / "first", b"first")
    os.rename(store.name, f"{store.name}.moved")
    assert not is_stored() and "move it back" in mount.log.read_text()
    os.rename(f"{store.name}.moved", store.name)
    wait_until(is_stored)
    mount.kill()
    assert content_of(store) == OLD


@on_disk
def test_unmount_tells_of_changes_that_a_replaced_disk_lost(store, scope):
    shutil.copy(store.name, backup := scope.new_path("backup"))
    mount = store.mount("-o", "flush_interval=1h")
    (mount / "file").write_bytes(b"lost")
    replace(store.name, backup)
    assert "replaced" in store.fails("unmount", mount.path)


@on_local
def test_a_backup_copied_over_a_store_is_not_mixed_with_it(store, scope):
    put(store, "/first", b"first")
    path = Path(store.name)
    run("cp", "-a", path, backup := scope.new_path("backup"))
    for name in "abc":
        put(store, f"/{name}", name.encode())
    overwrite(path, backup)
    before = all_bytes(path / "packs")
    tables = sorted(path.glob("index/*.ldb"))
    for command in [["ls"], ["mkdir", "/new"]]:
        assert "two different times" in store.fails(*command)
    assert all_bytes(path / "packs") == before
    assert sorted(path.glob("index/*.ldb")) == tables


@needs_root
def test_commands_on_a_completely_full_host_say_so(scope, rng):
    (host := scope.directory / "host").mkdir()
    run("mount", "-t", "tmpfs", "-o", "size=8m", "tmpfs", host)
    disk = Store(scope, "disk", host / "disk.varve")
    disk("create")
    put(disk, "/file", rng.randbytes(MIB // 4))
    put(disk, "/file", b"kept")
    with fails_with(errno.ENOSPC):
        (host / "ballast").write_bytes(bytes(8 * MIB))
    for command in [["prune", "--before", "now"], ["snapshot", "create", "s"], ["rm", "/file"]]:
        complaint = disk("--timeout", "1h", *command, check=False)
        assert complaint.returncode == 1 and "leader" not in complaint.stderr
        assert "full" in complaint.stderr.splitlines()[-1]
    assert get(disk, "/file") == b"kept"
    (host / "ballast").unlink()
    assert disk.json("prune", "--before", "now")["removed"] > 0
    disk("check")
