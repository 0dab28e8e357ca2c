"""With a wrong clock, a time means what the user meant, or the command says why it cannot."""

import glob
import time
from datetime import datetime

import pytest

from harness import Store, wait_until

DAY = 86400


class Clock:
    """A wall clock for processes, which can be set while they run."""

    def __init__(self, scope):
        self.file = scope.new_path("clock")
        self.set(0)
        self.env = {"LD_PRELOAD": glob.glob("/usr/lib/*/faketime/libfaketimeMT.so.1")[0],
                    "FAKETIME_TIMESTAMP_FILE": str(self.file), "FAKETIME_NO_CACHE": "1",
                    "FAKETIME_DONT_FAKE_MONOTONIC": "1", "NO_FAKE_STAT": "1",
                    "ASAN_OPTIONS": "verify_asan_link_order=0"}

    def set(self, offset):
        draft = self.file.with_suffix(".new")
        draft.write_text(f"{offset:+d}\n")
        draft.rename(self.file)


@pytest.fixture
def clock(scope):
    return Clock(scope)


def restart_on(cluster, nodes, clock, monkeypatch):
    for node in nodes:
        cluster.stop(node)
    with monkeypatch.context() as patch:
        for name, value in clock.env.items():
            patch.setenv(name, value)
        for node in nodes:
            cluster.start(node)


@pytest.fixture(params=["cluster", "local"])
def timed(request, scope, clock, monkeypatch):
    """A store whose nodes and clients all go by `clock`."""
    if request.param == "cluster":
        store = request.getfixturevalue("make_cluster")(session_timeout="1s")
        restart_on(store, store.nodes, clock, monkeypatch)
    else:
        store = Store(scope, "local", scope.new_path("db"))
        store.run("create")
    store.env.update(clock.env)
    return store


def now(offset=0):
    return f"@{time.time() + offset:.6f}"


def commit_times(store):
    """Newest first."""
    return [commit["time"] for commit in store.json("log")]


def seconds(text):
    return datetime.fromisoformat(text).timestamp()


def names(store, when):
    return store.out("ls", "-t", when).split()


def problems(cluster):
    return " ".join(cluster.json("status")["problems"])


def set_everywhere(store, clock, offset):
    """Returns once a cluster's nodes have heard one another's new readings."""
    clock.set(offset)
    if store.kind == "cluster":
        for node in store.nodes:
            through = store.via(node)
            through.env.update(clock.env)
            wait_until(lambda: "clock is" not in problems(through), "the clocks to agree")


def test_one_commit_in_the_future(timed, clock):
    timed.run("touch", "/old")
    long_ago = now()
    timed.run("touch", "/older-than-the-jump")
    set_everywhere(timed, clock, 30 * DAY)
    timed.run("touch", "/jump")
    timed.run("snapshot", "create", "jumped")
    during = now()
    set_everywhere(timed, clock, 0)
    timed.run("touch", "/wanted")
    before_rm = now()
    timed.run("rm", "/wanted")

    everything = ["jump", "old", "older-than-the-jump", "wanted"]
    assert names(timed, before_rm) == everything
    assert names(timed, long_ago) == ["old"]
    assert "in doubt" in timed.fails("ls", "-t", during)
    assert "in doubt" in timed.fails("prune", "--before", during)
    if timed.kind == "cluster":
        assert "varve retime" in problems(timed)
    versions = len(timed.json("log", "/jump")), len(timed.json("log", "/"))

    assert timed.json("retime")["commits"] == 3
    assert seconds(commit_times(timed)[0]) > time.time() + DAY
    assert timed.json("retime", "--yes")["commits"] == 3
    timed.run("restore", "-t", before_rm, "/wanted")
    times = [seconds(text) for text in commit_times(timed)]
    assert time.time() - 300 < min(times) and max(times) <= time.time()
    assert timed.out("ls").split() == everything
    assert names(timed, "jumped") == everything[:3]
    assert "in doubt" in timed.fails("ls", "-t", during)
    assert (len(timed.json("log", "/jump")), len(timed.json("log", "/")) - 1) == versions
    timed.run("prune", "--before", "now")
    timed.run("check")
    assert names(timed, "jumped") == everything[:3]
    if timed.kind == "cluster":
        timed.run("status", "--wait", "100s")


def test_a_clock_that_was_behind_spoils_no_other_time(timed, clock):
    timed.run("touch", "/first")
    early = now()
    timed.run("touch", "/second")
    set_everywhere(timed, clock, -400 * DAY)
    during = now()
    timed.run("touch", "/third")
    by_the_wrong_clock = now(-400 * DAY)
    timed.run("touch", "/fourth")
    assert names(timed, by_the_wrong_clock) == ["first", "second", "third"]
    set_everywhere(timed, clock, 0)
    timed.run("touch", "/fifth")
    assert names(timed, early) == ["first"]
    assert "in doubt" in timed.fails("ls", "-t", during)
    assert len(names(timed, now())) == 5


def test_a_leap_ahead_costs_no_history(timed, clock):
    for name in "abc":
        timed.run("touch", name)
    timed.run("retention", "all:1d")
    kept = commit_times(timed)
    set_everywhere(timed, clock, 30 * DAY)
    timed.run("touch", "d")
    if timed.kind == "cluster":
        leader = timed.leader()
        timed.run("leader", "transfer", leader % 3 + 1)
        wait_until(lambda: "keeps history longer" in timed.log(timed.leader()), "the policy to run")
    else:
        with timed.mount() as mount:
            wait_until(lambda: "keeps history longer" in mount.log.read_text(), "the policy to run")
    assert commit_times(timed)[1:] == kept


@pytest.mark.parametrize("offset", [30 * DAY, -30 * DAY])
def test_a_client_with_a_wrong_clock(cluster, clock, offset):
    cluster.run("touch", "/first")
    between = now()
    cluster.run("touch", "/second")
    by_its_clock = now(offset)
    cluster.run("touch", "/third")
    kept = commit_times(cluster)
    clock.set(offset)
    client = cluster.via()
    client.env.update(clock.env)

    assert names(client, between) == ["first"]
    assert names(client, kept[1]) == ["first", "second"]
    assert "this machine's clock" in client.fails("ls", "-t", by_its_clock)
    assert "this machine's clock" in client.fails("prune", "--before", "-7d")
    assert "this machine's clock" in client.fails("retention", "all:1d")
    assert "this machine's clock" in problems(client)
    assert commit_times(cluster) == kept


@pytest.mark.parametrize("offset", [DAY, -DAY])
def test_a_leader_with_a_wrong_clock_is_outvoted(cluster, clock, monkeypatch, offset):
    clock.set(offset)
    restart_on(cluster, [1], clock, monkeypatch)
    wait_until(lambda: cluster.run("leader", "transfer", 1, check=False).returncode == 0)
    wait_until(lambda: "node 1 " in problems(cluster) and "clock is" in problems(cluster))
    began = time.time()
    cluster.run("touch", "/file")
    assert began - 1 < seconds(commit_times(cluster)[0]) < time.time() + 1
