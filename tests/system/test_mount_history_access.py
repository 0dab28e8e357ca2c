"""The past lets nobody read or run what they could not then, or what has since been taken away."""

import errno
import os
import shutil
import stat
import subprocess

import pytest

from marks import needs_root, on_cluster, on_local
from mounting import NOBODY, as_nobody, commit, fails_with, moment, run

pytestmark = needs_root

SECRET = "home/project/secret"


@pytest.fixture
def shared(store):
    """A mount for all users, with a file that all may read."""
    mount = store.mount("-o", "allow_other,suid,dev")
    mount.path.chmod(0o755)
    (mount / "home/project").mkdir(parents=True)
    (mount / SECRET).write_text("old")
    os.setxattr(mount / SECRET, "user.note", b"old")
    return mount


def attempt(mount, *command, groups=()):
    """Runs a command as an ordinary user."""
    return subprocess.run(command, cwd=mount, user=NOBODY, group=NOBODY, extra_groups=groups,
                          capture_output=True, text=True, env={"PATH": "/usr/bin:/bin"})


def may_read(mount, path, **options):
    result = attempt(mount, "cat", path, **options)
    assert result.stdout == "old" or "Permission denied" in result.stderr, result
    return result.returncode == 0


SAVE = f"echo new > new && mv new {SECRET}"
TAKINGS = {
    "chmod": f"chmod 600 {SECRET}",
    "closed directory": "chmod 700 home/project",
    "closed ancestor": "chmod 700 home",
    "group shut out": f"chgrp {NOBODY} {SECRET}; chmod 604 {SECRET}",
    "moved away": f"mkdir -m 700 vault; mv {SECRET} vault",
    "directory moved away": "mkdir -m 700 vault; mv home/project vault",
    "chmod, deleted": f"chmod 600 {SECRET}; sync .; rm {SECRET}",
    "closed, deleted": "chmod 700 home; sync .; rm -r home",
    "moved away, deleted": f"mkdir -m 700 vault; mv {SECRET} vault; sync .; rm -r vault",
    "saved, chmod": f"{SAVE}; chmod 600 {SECRET}",
    "saved, chmod, deleted": f"{SAVE}; chmod 600 {SECRET}; sync .; rm {SECRET}",
    "saved, moved away": f"{SAVE}; sync .; mkdir -m 700 vault; mv {SECRET} vault",
    "saved and moved many times, chmod": (
        f"old={SECRET}; for n in $(seq 20); do echo new > new; mv new $old; sync .; "
        "mv $old $n; sync .; old=$n; done; chmod 600 $old"),
    "tree made anew": f"rm -r home; mkdir -p home/project; {SAVE}; chmod 600 {SECRET}",
}


@on_local
@pytest.mark.parametrize("taking", TAKINGS)
def test_what_was_taken_away_since_cannot_be_read(shared, taking):
    path = f".history/{moment(shared)}/{SECRET}"
    assert may_read(shared, path)
    run("sh", "-ec", TAKINGS[taking], cwd=shared)
    for _ in ("before the commit", "after it"):
        assert (shared / path).read_text() == "old"  # leaves the names and pages in the kernel
        assert not may_read(shared, path)
        assert not may_read(shared, path.replace(".history", ".varve-history"))

        def read_attribute():
            with fails_with(errno.EACCES):
                os.getxattr(path, "user.note")
        as_nobody(shared, read_attribute)
        commit(shared)


@on_local
@pytest.mark.parametrize("change", [
    "rm -r home", SAVE, f"{SAVE}; sync .; rm -r home", "mv home moved",
    f"chmod 600 {SECRET}; sync .; chmod 644 {SECRET}", "chmod 711 home home/project",
    f"chown {NOBODY} {SECRET}; chmod 0 {SECRET}",
    f"chown {NOBODY} {SECRET}; sync .; {SAVE}; chmod 600 {SECRET}",
])
def test_what_was_not_taken_away_can_be_read(shared, change):
    path = f".history/{moment(shared)}/{SECRET}"
    run("sh", "-ec", change, cwd=shared)
    assert may_read(shared, path)


@on_local
def test_the_names_of_attributes_close_with_the_directory(shared):
    path = f".history/{moment(shared)}/{SECRET}"
    (shared / "home").chmod(0o700)
    assert os.listxattr(shared / path) == ["user.note"]

    def list_attributes():
        with fails_with(errno.EACCES):
            os.listxattr(path)
    as_nobody(shared, list_attributes)


@on_local
def test_a_private_hard_link_takes_nothing_from_a_public_one(shared):
    run("sh", "-ec", f"ln {SECRET} public; chmod 700 home", cwd=shared)
    assert may_read(shared, f".history/{moment(shared)}/public")


@on_local
def test_supplementary_groups_count(shared):
    path = f".history/{moment(shared)}/{SECRET}"
    os.chown(shared / SECRET, 0, 77)
    (shared / SECRET).chmod(0o640)
    assert may_read(shared, path, groups=[5, 77])
    assert not may_read(shared, path, groups=[5])


@on_local
def test_a_directory_that_was_moved_out_of_a_private_one_keeps_its_past_private(shared):
    (shared / "home").chmod(0o700)
    private = moment(shared)
    (shared / "home/project").rename(shared / "project")
    public = moment(shared)
    assert (shared / f"project/.history/{private}/secret").read_text() == "old"
    assert not may_read(shared, f"project/.history/{private}/secret")
    assert may_read(shared, f"project/.history/{public}/secret")


@on_local
def test_a_closed_directory_hides_its_old_names_and_links(shared):
    (shared / "home/link").symlink_to("target")
    (shared / "home/unseen").touch()
    home = f".history/{moment(shared)}/home"
    (shared / "home").chmod(0o700)
    assert os.readlink(shared / home / "link") == "target"

    def work():
        for call, path in ((os.listdir, home), (os.readlink, f"{home}/link"),
                           (os.stat, f"{home}/unseen"), (os.stat, f"{home}/missing")):
            with fails_with(errno.EACCES):
                call(path)
    as_nobody(shared, work)


@on_local
@pytest.mark.parametrize("change", ["chmod u-s id", "rm id", "cp -p id new; mv new id",
                                    "echo patch >> id"])
def test_an_old_program_with_privileges_runs_only_while_it_is_unchanged(shared, change):
    shutil.copy("/usr/bin/id", shared / "id")
    (shared / "id").chmod(0o4755)
    shutil.copy("/usr/bin/id", shared / "plain")
    past = f".history/{moment(shared)}"
    assert attempt(shared, "env", f"{past}/id", "-u").stdout == "0\n"
    run("sh", "-ec", f"{change}; rm plain", cwd=shared)
    assert "Permission denied" in attempt(shared, "env", f"{past}/id", "-u").stderr
    assert attempt(shared, "env", f"{past}/plain", "-u").stdout == f"{NOBODY}\n"


@on_local
def test_an_old_program_gives_no_capability_or_right_to_run_that_was_removed(shared):
    reads_any_file = bytes.fromhex("01000002" "04000000" + "00" * 12)
    for name in ("capable", "closed"):
        shutil.copy("/usr/bin/true", shared / name)
    os.setxattr(shared / "capable", "security.capability", reads_any_file)
    past = f".history/{moment(shared)}"
    for name, change in (("capable", lambda path: os.removexattr(path, "security.capability")),
                         ("closed", lambda path: path.chmod(0o744))):
        assert attempt(shared, "env", f"{past}/{name}").returncode == 0
        change(shared / name)
        assert "Permission denied" in attempt(shared, "env", f"{past}/{name}").stderr


@on_local
def test_an_old_device_opens_only_while_it_is_unchanged(shared):
    os.mknod(shared / "null", stat.S_IFCHR | 0o644, os.stat("/dev/null").st_rdev)
    path = f".history/{moment(shared)}/null"
    assert attempt(shared, "cat", path).returncode == 0
    (shared / "null").chmod(0o600)
    run("ls", "-l", (shared / path).parent)
    assert "Permission denied" in attempt(shared, "cat", path).stderr


@on_cluster
def test_another_mounts_chmod_counts_at_once_also_in_a_mount_of_the_past(store, shared):
    then = moment(shared)
    ways = [(store.mount("-o", "allow_other"), f".history/{then}/{SECRET}"),
            (store.mount("-o", "allow_other", "-t", then), SECRET)]
    assert all(may_read(*way) for way in ways)
    (shared / SECRET).chmod(0o600)
    assert not any(may_read(*way) for way in ways)
    (shared / SECRET).unlink()
    assert not any(may_read(*way) for way in ways)


def test_with_no_quorum_the_newest_commit_decides(cluster):
    mount = cluster.via(1).mount("-o", "allow_other")
    mount.path.chmod(0o755)
    for name in ("open", "deleted", "closed"):
        (mount / name).write_text("old")
    then = moment(mount)
    (mount / "closed").chmod(0o600)
    (mount / "deleted").unlink()
    commit(mount)
    cluster.settle()
    past = cluster.via(1).mount("-o", "allow_other", "-t", then)
    cluster.kill(2)
    cluster.kill(3)
    for where, top in ((mount, f".history/{then}"), (past, ".")):
        assert may_read(where, f"{top}/open")
        assert may_read(where, f"{top}/deleted")
        assert not may_read(where, f"{top}/closed")
