"""Mounting and unmounting: the commands, their options, and every way in which a mount ends."""

import errno
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pytest

from harness import PATIENCE, ROOT, VARVE, mounts_under, wait_until
from marks import needs_root, on_cluster, on_local
from mounting import MIB, NOBODY, commit, fails_with, opened, run
from trees import describe, make_tree


def test_a_bare_mount_uses_db_and_dss(varve, tmp_path):
    varve("mount")
    assert mounts_under(tmp_path) == [tmp_path / "dss"]
    assert run("findmnt", "-no", "FSTYPE,SOURCE", tmp_path / "dss").split() == [
        "fuse.varve", str(tmp_path / "db")]
    (tmp_path / "dss/note").write_text("kept")
    varve("unmount", "dss")
    assert not mounts_under(tmp_path) and not os.listdir(tmp_path / "dss")
    varve("mount")
    assert (tmp_path / "dss/note").read_text() == "kept"
    varve("unmount", "dss/")


def test_a_tree_is_there_on_the_next_mount(store, rng):
    with store.mount() as mount:
        make_tree(mount.path, rng)
        written = describe(mount)
    with store.mount() as mount:
        assert describe(mount) == written


def test_a_mount_of_the_past_shows_it_and_refuses_every_change(store, rng):
    with store.mount() as mount:
        make_tree(mount.path, rng)
        commit(mount)
        then, tree = time.time_ns(), describe(mount)
        shutil.rmtree(mount / "deep")
        (mount / "empty").write_text("later")
    with store.mount("-t", f"@{then // 10**9}.{then % 10**9:09}") as past:
        assert describe(past) == tree
        assert shutil.disk_usage(past).used > MIB
        file, new = past / "empty", past / "new"
        for change in (new.touch, new.mkdir, file.unlink, lambda: file.write_text("x"),
                       lambda: file.rename(new), lambda: file.chmod(0), lambda: os.utime(file),
                       lambda: os.truncate(file, 0), lambda: os.link(file, new),
                       lambda: new.symlink_to("x"), lambda: os.setxattr(file, "user.a", b"")):
            with fails_with(errno.EROFS):
                change()


@on_local
def test_new_starts_empty_and_keeps_the_old_tree_in_history(store):
    with store.mount() as mount:
        (mount / "old").write_text("old")
    store.run("snapshot", "create", "before")
    with store.mount("-n") as mount:
        assert os.listdir(mount) == []
        assert (mount / ".history/before/old").read_text() == "old"


@on_local
def test_bad_input_gets_one_line_and_leaves_nothing(store, tmp_path):
    (tmp_path / "file").touch()
    assert "bogus" in store.fails("mount", "-o", "ro,bogus", status=2)
    assert "timeout" in store.fails("mount", "-o", "timeout=soon", status=2)
    assert "read-only" in store.fails("mount", "-n", "-t", "now", status=2)
    assert "03/04/2025" in store.fails("mount", "-t", "03/04/2025")
    assert "not a directory" in store.fails("mount", "-m", "file")
    assert "its own store" in store.fails("mount", "-m", ".")
    assert "log" in store.fails("mount", "-o", "log=missing/log")
    assert "not a mount" in store.fails("unmount", ".")
    assert "missing" in store.fails("unmount", "missing")
    with store.mount() as mount:
        assert "already a mount" in store.fails("mount", "-m", mount, "-s", "other")
        assert "in use" in store.fails("mount")
        with opened(mount / "busy", os.O_CREAT):
            assert "in use" in store.fails("unmount", mount)
    assert not (tmp_path / "dss").exists() and not mounts_under(tmp_path)


def test_a_background_mount_takes_a_passphrase_from_a_pipe_and_keeps_no_descriptor(varve, tmp_path):
    (tmp_path / "secret").write_text("open sesame")
    varve("create", "--encrypt", "--passphrase-file", "secret")
    assert "passphrase" in varve.fails("mount")
    script = '"$0" mount --passphrase-file <(cat secret) 9>&1 && echo hidden > dss/file'
    assert run("bash", "-c", script, VARVE, cwd=tmp_path, env=varve.env) == ""
    varve("unmount")
    assert varve.out("cat", "--passphrase-file", "secret", "file") == "hidden\n"


def test_odd_paths_work(varve, tmp_path):
    directory = tmp_path / "made/on the\\way, é\n"
    varve("mount", "-s", "a,b\\ c", directory)
    (directory / "file").write_text("here")
    varve("unmount", directory)
    assert varve.out("cat", "-s", "a,b\\ c", "file") == "here"


@on_local
def test_debugging_output_goes_to_the_log(store, tmp_path):
    store.run("mount", "-d", "-o", "log=mount.log")
    (tmp_path / "dss/made").mkdir()
    store.run("unmount", "dss")
    assert "MKDIR" in (tmp_path / "mount.log").read_text()


@pytest.mark.parametrize("kind", ["cluster", "local"])
@pytest.mark.parametrize("ending", ["unmount", "umount", "SIGTERM", "SIGINT"])
def test_what_was_written_survives_an_immediate_end(store, rng, ending):
    mount = store.mount("-o", "flush_interval=1h")
    data = rng.randbytes(5 * MIB)
    (mount / "file").write_bytes(data)
    if ending == "unmount":
        store.run("unmount", mount)
    elif ending == "umount":
        run("fusermount3", "-u", mount)
    else:
        mount.process.send_signal(getattr(signal, ending))
    with store.mount() as again:
        assert (again / "file").read_bytes() == data
    assert mount.process.wait(PATIENCE) == 0
    assert not mounts_under(mount.path)


@on_local
def test_sigterm_keeps_what_was_written_to_a_file_still_open(store):
    mount = store.mount()
    fd = os.open(mount / "file", os.O_CREAT | os.O_WRONLY)
    os.write(fd, b"not closed")
    mount.process.terminate()
    assert mount.process.wait(PATIENCE) == 0
    with fails_with(errno.ENOTCONN):
        os.close(fd)
    assert store.out("cat", "file") == "not closed"


@on_local
def test_commit_on_close_survives_a_crash_and_a_plain_close_need_not(store):
    for name, options in (("plain", ""), ("committed", "commit_on_close")):
        mount = store.mount("-o", f"flush_interval=1h,{options}")
        (mount / name).write_text(name)
        mount.kill()
    assert store.out("ls").split() == ["committed"]
    assert store.out("cat", "committed") == "committed"


@on_local
def test_unmount_clears_a_dead_mount_and_says_so(store):
    mount = store.mount()
    with opened(mount):
        mount.process.kill()
        mount.process.wait(PATIENCE)
        assert "varve unmount" in store.fails("mount", "-m", mount)
        assert "had died" in store.fails("unmount", mount)
    assert not mounts_under(mount.path)


@on_local
def test_unmount_does_not_wait_for_ever_on_a_frozen_mount(store):
    mount = store.mount()
    (mount / "file").write_text("kept")
    mount.process.send_signal(signal.SIGSTOP)
    assert "not yet known to be durable" in store.fails("unmount", "--wait", "100ms", mount)
    mount.process.send_signal(signal.SIGCONT)
    assert mount.process.wait(PATIENCE) == 0
    assert store.out("cat", "file") == "kept"


def test_a_mount_outlives_its_leader_with_every_byte(cluster, rng):
    mount = cluster.via(cluster.followers()[0]).mount()
    synced, unsynced, later = (rng.randbytes(2 * MIB) for _ in range(3))
    with open(mount / "file", "wb", buffering=0) as file:
        file.write(synced)
        os.fsync(file.fileno())
        file.write(unsynced)
        (mount / "closed").write_bytes(unsynced)
        cluster.kill(cluster.leader())
        file.write(later)
        os.fsync(file.fileno())
    mount.unmount()
    with cluster.mount() as again:
        assert (again / "file").read_bytes() == synced + unsynced + later
        assert (again / "closed").read_bytes() == unsynced


def test_with_no_quorum_calls_end_and_the_past_is_readable(cluster):
    survivor = cluster.followers()[0]
    store = cluster.via(survivor)
    patient, hasty, writer = (store.mount("-o", f"timeout={time}") for time in ("0", "1s", "0"))
    (patient / "file").write_text("first")
    store.run("snapshot", "create", "first")
    (patient / "file").write_text("second")
    commit(patient)
    cluster.settle()
    # In a process of its own, as each of our children would wait in closing the file.
    script = "import os; f = os.open('unsaved', os.O_CREAT | os.O_WRONLY); " \
             "os.write(f, input('open\\n').encode()); input('written\\n')"
    program = subprocess.Popen([sys.executable, "-c", script], cwd=writer, text=True, bufsize=1,
                               stdin=subprocess.PIPE, stdout=subprocess.PIPE)
    assert program.stdout.readline() == "open\n"
    for node in set(cluster.nodes) - {survivor}:
        cluster.kill(node)

    program.stdin.write("never committed\n")
    assert program.stdout.readline() == "written\n"
    waiting = subprocess.Popen(["cat", patient / "file"])
    with fails_with(errno.ETIMEDOUT):
        (hasty / "file").read_text()
    assert "no leader" in hasty.log.read_text()
    assert waiting.poll() is None
    waiting.send_signal(signal.SIGINT)
    assert waiting.wait(PATIENCE) == -signal.SIGINT

    assert (patient / ".history/first/file").read_text() == "first"
    assert os.listdir(patient / ".varve-history") == ["first"]
    with store.mount("-t", "first") as past:
        assert (past / "file").read_text() == "first"
    patient.unmount()

    # The write is kept until there is a quorum again.
    writer.process.terminate()
    wait_until(lambda: not mounts_under(writer.path), "the mount to go")
    program.communicate("\n", timeout=PATIENCE)
    cluster.up()
    assert writer.process.wait(PATIENCE) == 0
    assert store.out("cat", "unsaved") == "never committed"


def test_unmount_reports_changes_that_cannot_be_committed(make_cluster):
    cluster = make_cluster(1, flush_interval="1m")
    mount = cluster.mount("-o", "timeout=1s")
    (mount / "file").write_text("answered, but not committed")
    cluster.kill(1)
    assert "may not be stored" in cluster.fails("unmount", mount)
    assert not mounts_under(mount.path) and mount.process.wait(PATIENCE) == 1


@on_cluster
def test_a_read_only_mount_follows_the_present(store):
    with store.mount() as writer, store.mount("-o", "ro") as reader:
        (writer / "file").write_text("seen")
        assert (reader / "file").read_text() == "seen"
        with fails_with(errno.EROFS):
            (reader / "file").unlink()


@needs_root
def test_an_ordinary_user_can_mount_and_unmount():
    if os.stat("/dev/fuse").st_mode & 0o006 != 0o006:
        pytest.skip("/dev/fuse is for root only here")
    with tempfile.TemporaryDirectory() as home:
        os.chown(home, NOBODY, NOBODY)
        shutil.copy(VARVE, home)
        script = "./varve mount && echo mine > dss/file && ./varve unmount dss && ./varve cat file"
        try:
            output = run("sh", "-c", script, cwd=home, env={"PATH": os.environ["PATH"]},
                         user=NOBODY, group=NOBODY, extra_groups=[])
        finally:
            left = mounts_under(Path(home))
            for point in left:
                run("umount", "-fl", point)
    assert output == "mine\n" and not left


def test_the_main_job_at_a_small_size(tmp_path):
    output = run(ROOT / "tests/bench/main_job", "--tree", ROOT / "fs", "--mib", 16,
                 env=os.environ | {"TMPDIR": str(tmp_path)}, timeout=2 * PATIENCE)
    assert "all nodes hold the same head" in output
