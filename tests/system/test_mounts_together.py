"""Several mounts of one volume: close-to-open consistency, appends, and pushed invalidations."""

import contextlib
import errno
import os
import shutil
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from harness import wait_until
from marks import on_cluster
from mounting import MIB, commit, fails_with, opened

pytestmark = on_cluster


@pytest.fixture
def a(store):
    return store.mount()


@pytest.fixture
def b(store):
    return store.mount()


def rewrite(top, text):
    with open(top / "dir/file", "r+") as file:
        file.write(text)
        file.truncate()


def replace(top, text):
    (top / "new").write_text(text)
    (top / "new").rename(top / "dir/file")


def rotate(top, text):
    (top / "dir/file").rename(top / "dir/old")
    (top / "dir/file").write_text(text)


def recreate_directory(top, text):
    shutil.rmtree(top / "dir")
    (top / "dir").mkdir()
    (top / "dir/file").write_text(text)


def rotate_directory(top, text):
    (top / "dir").rename(top / f"old {text[:20]}")
    (top / "dir").mkdir()
    (top / "dir/file").write_text(text)


def swap_link(top, text):
    (top / text[:20]).mkdir()
    (top / text[:20] / "file").write_text(text)
    if not (top / "dir").is_symlink():
        shutil.rmtree(top / "dir")
    (top / "link").symlink_to(text[:20])
    (top / "link").rename(top / "dir")


@pytest.mark.parametrize("change", [rewrite, replace, rotate, recreate_directory, rotate_directory,
                                    swap_link])
def test_the_next_open_sees_the_last_close(a, b, change):
    (a / "dir").mkdir()
    (a / "dir/file").write_text("first")
    for number, size in enumerate([10, 10, 100000, 100000, 20, 5000] * 3):
        (b / "dir/file").read_text()
        text = f"{number:02}" * size
        change(a, text)
        if number % 2 and change is rotate:
            (b / "dir/old").read_text()
        with opened(b / "dir/file") as fd, opened(os.devnull, os.O_WRONLY) as sink:
            # Unlike read(), sendfile() trusts the size that the kernel has.
            assert os.sendfile(sink, fd, 0, MIB) == len(text)
            assert os.read(fd, MIB).decode() == text


def test_a_name_that_comes_and_goes_is_seen_at_once(a, b):
    for _ in range(10):
        assert not (b / "name").exists()
        (a / "name").write_text("there")
        assert (b / "name").read_text() == "there" and os.listdir(b) == ["name"]
        (a / "name").unlink()
        with fails_with(errno.ENOENT):
            (b / "name").read_text()
        assert os.listdir(b) == []


@pytest.mark.parametrize("make", [Path.touch, Path.mkdir, os.mkfifo])
@pytest.mark.parametrize("remove", [shutil.rmtree, lambda path: path.rename(f"{path}.old")])
def test_a_new_name_goes_into_the_directory_that_has_the_path_now(a, b, make, remove):
    (a / "dir").mkdir()
    (b / "dir/first").touch()
    remove(a / "dir")
    (a / "dir").mkdir()
    make(b / "dir/second")
    assert os.listdir(a / "dir") == ["second"]


def test_a_name_that_only_the_new_directory_has_is_found(a, b):
    for number in range(5):
        (a / "dir").mkdir()
        assert os.listdir(b / "dir") == []
        (a / "dir").rename(a / str(number))
        (a / "dir").mkdir()
        (a / "dir/file").write_text("new")
        assert (b / "dir/file").read_text() == "new"
        shutil.rmtree(a / "dir")


def test_descriptors_follow_what_another_mount_moves(a, b):
    (a / "x0/y0").mkdir(parents=True)
    (a / "x0/y0/file").write_text("moved")
    with opened(b / "x0/y0") as directory, opened(b / "x0/y0/file") as file:
        (a / "x0/y0").rename(a / "x0/y1")
        (a / "x0").rename(a / "x1")
        for _ in range(3):
            with opened("file", dir_fd=directory) as fd, open(f"/proc/self/fd/{file}") as again:
                assert os.read(fd, 10) == b"moved" and again.read() == "moved"
            os.mkdir("made", dir_fd=directory)
            os.rename("made", "renamed", src_dir_fd=directory, dst_dir_fd=directory)
            os.rmdir("renamed", dir_fd=directory)
            os.fchmod(file, 0o600)
            with fails_with(errno.ENOENT):
                os.stat("missing", dir_fd=directory)


def test_a_file_that_is_replaced_all_the_time_is_always_whole(a, b):
    stop = threading.Event()

    def read():
        while not stop.is_set():
            text = (b / "dir/file").read_text()
            assert text == text[:4] * 100

    (a / "dir").mkdir()
    replace(a, "0000" * 100)
    with ThreadPoolExecutor() as pool:
        readers = [pool.submit(read) for _ in range(3)]
        try:
            for number in range(150):
                replace(a, f"{number:04}" * 100)
        finally:
            stop.set()
        for reader in readers:
            reader.result()


def test_racing_to_create_and_remove_one_name_gives_no_odd_errors(a, b):
    def churn(top):
        for _ in range(100):
            (top / "name").write_text("mine")
            with contextlib.suppress(FileNotFoundError):
                (top / "name").unlink()

    with ThreadPoolExecutor() as pool:
        list(pool.map(churn, [a, b]))
    assert os.listdir(a) == []


def test_appends_from_two_mounts_are_all_there_and_whole(a, b):
    def lines(name):
        return [f"{name} {number} {'.' * (number * 37 % 5000)}\n" for number in range(150)]

    def append(top, name):
        with opened(top / "log", os.O_CREAT | os.O_WRONLY | os.O_APPEND) as fd:
            for line in lines(name):
                os.write(fd, line.encode())

    with ThreadPoolExecutor() as pool:
        list(pool.map(append, [a, a, b, b], "wxyz"))
    for top in (a, b):
        found = (top / "log").read_text().splitlines(keepends=True)
        assert sorted(found, key=lambda line: line[0]) == sum(map(lines, "wxyz"), [])


def test_a_file_that_another_mount_unlinks_lasts_until_the_last_close(a, b, store):
    (a / "file").write_bytes(b"x" * MIB)
    with opened(b / "file", os.O_RDWR) as fd:
        (a / "file").unlink()
        commit(a)
        os.pwrite(fd, b"y", 0)
        os.fchmod(fd, 0o600)
        os.fsync(fd)
        assert os.fstat(fd).st_nlink == 0 and os.read(fd, 2 * MIB) == b"y" + b"x" * (MIB - 1)
        assert store.json("df")["used"] > MIB
    wait_until(lambda: store.json("df")["used"] < MIB, "the file to be freed")


def test_an_open_reader_is_told_of_changes(a, b):
    """Its pages never expire, so only a pushed invalidation can bring this about."""
    (a / "file").write_text("before")
    with opened(b / "file") as reader, opened(a / "file", os.O_WRONLY) as writer:
        assert os.pread(reader, 6, 0) == b"before"
        os.pwrite(writer, b"after!", 0)
        os.fsync(writer)
        wait_until(lambda: os.pread(reader, 6, 0) == b"after!", "the invalidation")


def test_a_working_directory_keeps_its_name_when_its_making_is_announced(a, b, monkeypatch):
    for number in range(10):
        (a / str(number)).mkdir()
        monkeypatch.chdir(b / str(number))
        (a / str(number) / "file").touch()
        assert os.listdir() == ["file"] and os.getcwd() == str(b / str(number))
