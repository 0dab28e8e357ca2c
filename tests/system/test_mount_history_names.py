"""What names in .history stand for, and trees that have a .history of their own."""

import contextlib
import ctypes
import errno
import os
import shutil
import subprocess
import tarfile

import pytest

from harness import wait_until
from marks import needs_root, on_cluster, on_local
from mounting import checked, commit, fails_with, libc, moment, opened, run


@contextlib.contextmanager
def shell_in(directory):
    """A shell that sits there. Yields a function that runs a command in it, for one line."""
    with subprocess.Popen("sh", cwd=directory, stdin=subprocess.PIPE, stdout=subprocess.PIPE,
                          text=True) as shell:
        def ask(command):
            print(command, "; echo", file=shell.stdin, flush=True)
            return shell.stdout.readline().strip()
        yield ask


@on_cluster
@pytest.mark.parametrize("name", ["daily", "last week"])
def test_a_snapshots_name_follows_the_snapshot(store, mount, name):
    (mount / "file").write_text("old")
    store.run("snapshot", "create", name)
    view = mount / ".history" / name
    with shell_in(view) as ask, opened(view / "file") as held:
        store.run("snapshot", "delete", name)
        assert not view.exists()
        (mount / "file").write_text("new")
        store.run("snapshot", "create", name)
        assert (view / "file").read_text() == "new"
        assert ask("cat file") == "old"
        assert os.read(held, 10) == b"old"


@on_local
@pytest.mark.parametrize("time", ["now", "-0s", "2200-01-01"])
def test_one_programs_view_does_not_stop_the_clock_for_others(mount, time):
    (mount / "file").write_text("old")
    commit(mount)
    view = mount / ".history" / time
    with shell_in(view) as ask:
        for text in ("newer", "newest"):
            (mount / "file").write_text(text)
            commit(mount)
            assert run("cat", view / "file") == text
        assert ask("cat file") == "old"


@on_local
def test_a_time_stays_for_a_program_while_others_move_on(mount):
    (mount / "file").write_text("old")
    with opened(mount / ".history/now"):
        (mount / "file").write_text("new")
        assert run("cat", mount / ".history/now/file") == "new"
        assert (mount / ".history/now/file").read_text() == "old"


@on_cluster
def test_the_listing_and_its_time_follow_the_snapshots(store, mount):
    history = mount / ".history"
    for action in ("create", "delete", "create"):
        before = history.stat().st_mtime_ns
        store.run("snapshot", action, "daily")
        wait_until(lambda: history.stat().st_mtime_ns > before, "a new time", timeout=20)
    settled = history.stat().st_mtime_ns
    with os.scandir(history) as entries:
        assert [entry.inode() for entry in entries] == [(history / "daily").stat().st_ino]
    assert history.stat().st_mtime_ns == settled


def handle_of(path):
    at_cwd, size = -100, 128
    handle = ctypes.create_string_buffer(size.to_bytes(4, "little"), size + 8)
    checked(libc.name_to_handle_at(at_cwd, os.fsencode(path), handle,
                                   ctypes.byref(ctypes.c_int()), 0))
    return handle.raw


@on_cluster
def test_a_file_handle_never_comes_to_mean_another_moment(store, mount):
    (mount / "file").write_text("first")
    first = moment(mount)
    handle = handle_of(mount / ".history" / first / "file")
    (mount / "file").write_text("second")
    second = moment(mount)
    store.run("snapshot", "create", "kept", "-t", second)

    def is_released():
        store.run("prune", "--before", "now")
        return store.run("cat", "-t", first, "file", check=False).stdout != "first"
    wait_until(is_released, "the first view to end")
    assert handle_of(mount / ".history/kept/file") != handle


def contents(top):
    """The tree by its listings, which never show the virtual directory."""
    return {entry.name: contents(entry) if entry.is_dir() else open(entry).read()
            for entry in os.scandir(top) if entry.name != ".git"}


def make(top, tree):
    top.mkdir()
    for name, inside in tree.items():
        (top / name).write_text(inside) if isinstance(inside, str) else make(top / name, inside)


KINDS = {
    "file": "typed commands",
    "directory": {"src": {"a_20240101.js": "draft"}, "2020-01-01": {"a": "b"}, "now": "c"},
}
GIT = "git -c user.name=a -c user.email=a@example.org"
REPOSITORY = f"{GIT} init -q $FROM; {GIT} -C $FROM add .; {GIT} -C $FROM commit -qm all"
WAYS = {
    "git clone": f"{REPOSITORY}; rmdir $TO/sub; git clone -q $FROM $TO",
    "git pull": f"{REPOSITORY}; cd $TO; git init -q; git pull -q $FROM",
    "rsync": "rsync -a $FROM/ $TO",
    "rsync by name": "cd $FROM; rsync -a .history $TO; rsync -a sub/.history $TO/sub/",
    "mv": "rmdir $TO/sub; mv $FROM/sub $FROM/.history $TO",
    "mv by name": "mv $FROM/.history $TO/.history; cd $TO/sub; mv $FROM/sub/.history .",
    "cp": "cp -a $FROM/. $TO",
    "cp by name": "cd $FROM; cp -a .history $TO; cp -a sub/.history $TO/sub",
    "tar": "tar -cC $FROM . | tar -xC $TO",
}


@needs_root  # only root can always see what a caller is doing
@on_cluster
@pytest.mark.parametrize("own", KINDS)
@pytest.mark.parametrize("way", WAYS)
def test_a_tree_with_its_own_history_can_be_brought_in(store, mount, tmp_path, way, own):
    tree = {".history": KINDS[own], "sub": {".history": KINDS[own]}}
    make(tmp_path / "from", tree)
    make(mount / "to", {"sub": {}})
    store.run("snapshot", "create", "empty")
    run("sh", "-ec", WAYS[way], env=os.environ | {"FROM": tmp_path / "from", "TO": mount / "to"})
    assert contents(mount / "to") == tree


@on_cluster
def test_programs_that_copy_still_read_the_past(store, mount, tmp_path):
    (mount / "file").write_text("old")
    run("sh", "-ec", REPOSITORY, env=os.environ | {"FROM": mount})
    store.run("snapshot", "create", "then")
    (mount / "file").write_text("new")
    run("sh", "-ec", f"""
        cp -a .history {tmp_path}/cp; rsync -a .history {tmp_path}/rsync
        rsync -aR .history/then/file {tmp_path}/relative; tar -cf {tmp_path}/tar .history
        git clone -q .history/then {tmp_path}/git; cd .history/then; git log""", cwd=mount)
    for copy in ("cp/then", "rsync/.history/then", "relative/.history/then", "git"):
        assert (tmp_path / copy / "file").read_text() == "old"
    with tarfile.open(tmp_path / "tar") as archive:
        assert archive.extractfile(".history/then/file").read() == b"old"


@on_local
def test_a_copy_that_would_go_astray_fails_and_says_why(mount, tmp_path):
    make(tmp_path / "from", {".history": "typed commands"})
    with pytest.raises(shutil.Error):
        shutil.copytree(tmp_path / "from", mount / "to")
    with fails_with(errno.EROFS):
        (mount / "to/.history/1999-01-01").mkdir()
    assert os.listdir(mount / "to") == []
    assert "history_name" in mount.log.read_text()


@on_local
@pytest.mark.parametrize("name", ["@past", "none"])
def test_the_history_directory_can_have_another_name_or_none(store, tmp_path, name):
    mount = store.mount("-o", f"history_name={name}")
    (mount / "file").write_text("old")
    then = moment(mount)
    (mount / "file").write_text("new")
    assert (mount / ".varve-history" / then / "file").read_text() == "old"
    if name == "none":
        assert not (mount / name).exists()
    else:
        assert (mount / name / then / "file").read_text() == "old"
    with fails_with(errno.ENOENT):
        os.stat(mount / ".history")
    make(tmp_path / "from", {".history": "typed commands"})
    shutil.copytree(tmp_path / "from", mount / "to")
    assert contents(mount / "to") == {".history": "typed commands"}


@on_local
@pytest.mark.parametrize("name", ["", ".", "..", "a/b", "x" * 256])
def test_a_bad_history_name_is_refused(store, tmp_path, name):
    assert "give a file's name" in store.fails(
        "mount", "-m", tmp_path / "mnt", "-o", f"history_name={name}", status=2)
