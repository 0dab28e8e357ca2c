"""The locks of a mount that sleeps, as a laptop does."""

import errno
import fcntl
import signal
import subprocess
import sys

import pytest

import harness
import old_release
from harness import PATIENCE, wait_until
from mounting import commit, opened

# It has its own process, as each of our children would wait in closing its files.
SLEEPER = """
import fcntl, os, sys
fds = [os.open(path, os.O_CREAT | os.O_RDWR) for path in sys.argv[1:]]
for fd in fds:
    fcntl.flock(fd, fcntl.LOCK_EX)
    os.fsync(fd)
input("locked\\n")
for fd in fds:
    try:
        os.write(fd, b"awake")
        os.fsync(fd)
        print(0)
    except OSError as error:
        print(error.errno)
input()
"""


def can_lock(path):
    with opened(path) as fd:
        try:
            fcntl.flock(fd, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            return False
        fcntl.flock(fd, fcntl.LOCK_UN)
    return True


def lock_and_sleep(scope, laptop, names):
    sleeper = subprocess.Popen([sys.executable, "-uc", SLEEPER, *(laptop / name for name in names)],
                               text=True, bufsize=1, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
    scope.processes.append(sleeper)
    assert sleeper.stdout.readline() == "locked\n"
    laptop.process.send_signal(signal.SIGSTOP)
    return sleeper


def replace_leader(cluster):
    leader = cluster.leader()
    cluster.kill(leader)
    cluster.start(leader)
    cluster.leader()


@pytest.mark.parametrize("leader_dies_first", [False, True])
def test_a_sleeper_keeps_the_locks_that_nobody_took(make_cluster, scope, leader_dies_first):
    cluster = make_cluster(1, lock_timeout="1m" if leader_dies_first else "1s")
    laptop, other = cluster.mount(), cluster.mount()
    names = ["unwanted", "taken before", "taken after"]
    sleeper = lock_and_sleep(scope, laptop, names)
    if leader_dies_first:
        replace_leader(cluster)
    wait_until(lambda: can_lock(other / "taken before"), "the sleeper to be absent")
    replace_leader(cluster)
    assert can_lock(other / "taken after")
    replace_leader(cluster)

    laptop.process.send_signal(signal.SIGCONT)
    sleeper.stdin.write("\n")
    assert [int(sleeper.stdout.readline()) for _ in names] == [0, errno.EIO, errno.EIO]
    assert not can_lock(other / "unwanted")
    assert [(other / name).read_text() for name in names] == ["awake", "", ""]
    sleeper.communicate("\n", timeout=PATIENCE)


@pytest.mark.skipif(not old_release.is_available(), reason="needs the repository's history")
@pytest.mark.time_limit(900)
def test_a_node_that_goes_back_a_release_can_lead_a_sleeper_s_volume(make_cluster, scope,
                                                                     monkeypatch):
    cluster = make_cluster(3, lock_timeout="1s")
    laptop, other = cluster.mount(), cluster.mount()
    lock_and_sleep(scope, laptop, ["unwanted", "taken"])
    wait_until(lambda: can_lock(other / "taken"), "the sleeper to be absent")
    node = cluster.followers()[0]
    cluster.stop(node)
    with monkeypatch.context() as patch:
        patch.setattr(harness, "VARVE", old_release.binary())
        cluster.start(node)
    wait_until(lambda: any("keeps no locks" in cluster.log(each) for each in cluster.nodes),
               "the leader to notice")
    assert can_lock(other / "taken")  # waits for the record's commit

    def leads():
        cluster.run("leader", "transfer", node, check=False)
        return cluster.leader() == node
    wait_until(leads, "the old release to lead")
    (other / "taken").write_text("served")
    commit(other)
    assert cluster.out("cat", "taken") == "served"
