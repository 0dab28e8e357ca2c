"""Programs in a directory that another mount moves."""

import contextlib
import os
import socket
import time

import pytest

from harness import wait_until
from marks import on_cluster
from mounting import commit, opened


@pytest.fixture
def pair(store):
    """Two mounts, and in them the directories `old/work/deep` and `new`."""
    here, there = store.mount(), store.mount()
    (there / "old/work/deep").mkdir(parents=True)
    (there / "new").mkdir()
    for name in ("old", "new"):
        (there / name / "name").write_text(name)
    commit(there)
    return here, there


def read(path, **options):
    with opened(path, **options) as fd:
        return os.read(fd, 100).decode()


@on_cluster
@pytest.mark.parametrize("target", ["new/work", "new/renamed"])
@pytest.mark.parametrize("meanwhile", ["nothing", "its name expires", "its old name is used"])
def test_the_parent_and_the_path_follow_a_move(pair, target, meanwhile):
    here, there = pair
    with contextlib.chdir(here / "old/work/deep"):
        if meanwhile == "its name expires":
            time.sleep(1.1)
        (there / "old/work").rename(there / target)
        if meanwhile == "its old name is used":
            (there / "old/work/other").mkdir(parents=True)
            assert os.listdir(here / "old/work") == ["other"]
        commit(there)
        wait_until(lambda: read("../../name") == "new", "the new parent", timeout=20)
        assert os.getcwd() == str(here / target / "deep")


@on_cluster
def test_a_descriptor_follows_one_move_after_another(pair):
    here, there = pair
    with opened(here / "old/work") as work:
        for source, target in [("old", "new"), ("new", "old")] * 3:
            (there / source / "work").rename(there / target / "work")
            commit(there)
            wait_until(lambda: read("../name", dir_fd=work) == target, "the move", timeout=20)


@on_cluster
@pytest.mark.parametrize("old_name_is_used", [False, True])
def test_a_socket_is_bound_in_a_working_directory_that_has_moved(pair, old_name_is_used):
    here, there = pair
    with contextlib.chdir(here / "old/work"), socket.socket(socket.AF_UNIX) as server:
        (there / "old/work").rename(there / "new/work")
        if old_name_is_used:
            (there / "old/work/socket").mkdir(parents=True)
        server.bind("socket")
    assert (there / "new/work/socket").is_socket()
