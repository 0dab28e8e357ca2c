"""The directories .history and .varve-history."""

import errno
import os
import shutil
import time

import pytest

from harness import wait_until
from marks import needs_root, on_cluster, on_local
from mounting import as_nobody, commit, fails_with, moment, opened, run
from trees import describe, make_tree


@pytest.mark.parametrize("portal", [".history", ".varve-history"])
def test_every_directory_shows_its_past(mount, rng, portal):
    make_tree(mount.path, rng)
    then, tree, deep = moment(mount), describe(mount), describe(mount / "deep")
    shutil.rmtree(mount / "deep/er")
    (mount / "deep/small").write_text("changed")
    (mount / "later").mkdir()
    assert describe(mount / portal / then) == tree
    assert describe(mount / "deep" / portal / then) == deep
    assert (mount / "deep" / portal / "now/small").read_text() == "changed"
    assert portal not in os.listdir(mount)
    for missing in (f"later/{portal}/{then}", f"{portal}/1999-01-01", f"{portal}/no such name",
                    f"{portal}/2026-02-30"):
        with fails_with(errno.ENOENT):
            os.stat(mount / missing)


@on_local
def test_a_directory_is_found_after_a_move_and_after_being_made_anew(mount):
    (mount / "a/b").mkdir(parents=True)
    (mount / "a/b/file").write_text("old")
    then = moment(mount)
    (mount / "a").rename(mount / "moved")
    (mount / "a/b").mkdir(parents=True)
    for directory in ("moved/b", "a/b"):
        assert (mount / directory / ".history" / then / "file").read_text() == "old"


@needs_root
@on_local
def test_the_past_keeps_its_permissions(store):
    mount = store.mount("-o", "allow_other")
    mount.path.chmod(0o1777)
    (mount / "private/inner").mkdir(parents=True)
    (mount / "private/inner/file").touch()
    (mount / "private").chmod(0o700)
    then = moment(mount)
    shutil.rmtree(mount / "private")

    def work():
        os.makedirs("private/inner")
        for path in (f".history/{then}/private/inner", f"private/.history/{then}/inner",
                     f"private/inner/.history/{then}"):
            with fails_with(errno.EACCES, errno.ENOENT):
                os.listdir(path)
        assert os.listdir(f".history/{then}") == ["private"]

    as_nobody(mount, work)


@on_cluster
def test_tools_work_on_the_past_and_cannot_change_it(store, tmp_path, rng):
    mount = store.mount()
    make_tree(mount.path, rng)
    (mount / "fifo").unlink()
    store.run("snapshot", "create", "whole")
    tree = describe(mount)
    past = mount / ".history/whole"
    run("diff", "-r", past, mount)
    assert len(run("find", past).splitlines()) == len(tree)
    run("cp", "-a", past, mount / "copied")
    run("rsync", "-aHX", "--modify-window=-1", f"{past}/", tmp_path / "synced")
    assert describe(mount / "copied") == describe(tmp_path / "synced") == tree

    file, new = past / "empty", past / "new"
    for change in (new.touch, new.mkdir, file.unlink, lambda: file.write_text("x"),
                   lambda: file.rename(mount / "new"), lambda: (mount / "empty").rename(new),
                   lambda: file.chmod(0), lambda: os.setxattr(file, "user.a", b""), past.rmdir,
                   (mount / ".history").rmdir, (mount / ".history/1999-01-01").mkdir):
        with fails_with(errno.EROFS):
            change()
    with fails_with(errno.EXDEV):
        os.link(file, mount / "new")
    with fails_with(errno.EROFS, errno.EACCES):
        (mount / ".varve-history/new").mkdir()


@on_cluster
def test_the_listing_shows_the_snapshots_that_have_the_directory(store):
    mount = store.mount()
    assert os.listdir(mount / ".history") == []
    store.run("snapshot", "create", "without")
    (mount / "dir").mkdir()
    commit(mount)
    store.run("snapshot", "create", "with")
    assert os.listdir(mount / ".history") == ["with", "without"]
    assert os.listdir(mount / "dir/.varve-history") == ["with"]
    assert run("find", ".history", cwd=mount).split() == [
        ".history", ".history/with", ".history/with/dir", ".history/without"]


@on_local
def test_inode_numbers_are_stable_and_distinct(store):
    def numbers(mount):
        return [(mount / path).stat().st_ino
                for path in ("file", f".history/{first}/file", f".history/{second}/file", ".",
                             ".history", ".varve-history", f".history/{first}")]

    with store.mount() as mount:
        (mount / "file").write_text("one")
        first = moment(mount)
        (mount / "file").write_text("two")
        second = moment(mount)
        seen = numbers(mount)
    assert len(set(seen)) == len(seen)
    with store.mount() as mount:
        assert numbers(mount) == seen


@on_cluster
def test_an_open_view_neither_moves_nor_is_pruned_and_a_closed_one_does_both(store):
    mount = store.mount()
    (mount / "file").write_text("first")
    (mount / "other").write_text("first")
    then = moment(mount)
    with opened(mount / ".history/now") as view:
        assert (mount / ".history" / then / "other").read_text() == "first"
        (mount / "file").write_text("second")
        (mount / "other").write_text("second")
        commit(mount)
        store.run("prune", "--before", "now")
        # A view that nobody has open moves on; by then this one would have too.
        assert (mount / ".varve-history/now/file").read_text() == "second"
        (mount / "file").write_text("third")
        wait_until(lambda: time.sleep(3) or (mount / ".varve-history/now/file").read_text()
                   == "third", "an unused view to move")
        with opened("file", dir_fd=view) as fd:
            assert os.read(fd, 10) == b"first"
        assert (mount / ".history/now/other").read_text() == "first"

    def is_pruned():
        store.run("prune", "--before", "now")
        return store.run("cat", "-t", then, "file", check=False).stdout != "first"
    wait_until(is_pruned, "the view to be released")


@on_cluster
def test_a_mount_of_the_past_is_not_pruned(store):
    mount = store.mount()
    (mount / "file").write_text("first")
    with store.mount("-t", moment(mount)) as past:
        (mount / "file").write_text("second")
        commit(mount)
        store.run("prune", "--before", "now")
        assert (past / "file").read_text() == "first"


@on_local
@pytest.mark.parametrize("make", [
    "mkdir .history && echo real > .history/file",
    "mkdir -p .history/sub && echo real > .history/file",
    "test -d .history && echo real > .history/file",
    "mkdir new && echo real > new/file && mv -T new .history",
    "echo real > .history",
])
def test_a_real_entry_can_be_made_and_hides_the_virtual_one(mount, make):
    if os.geteuid() != 0 and not make.startswith("test"):
        pytest.skip("only root can always see what a caller is doing")
    (mount / "old").touch()
    then = moment(mount)
    run("sh", "-c", make, cwd=mount)
    assert sorted(os.listdir(mount)) == [".history", "old"]
    assert run("grep", "-rh", "real", ".history", cwd=mount) == "real\n"
    assert not (mount / ".history" / then).exists()
    assert os.listdir(mount / ".varve-history" / then) == ["old"]
    run("rm", "-r", mount / ".history")
    assert os.listdir(mount / ".history" / then) == ["old"]
