"""Times as people type or paste them, locales, and local time on a terminal."""

import os
import re
import subprocess
import time
from datetime import datetime, timedelta, timezone

import pytest

from harness import PATIENCE, wait_until
from marks import on_disk
from terminal import Terminal, on_terminal
from web_harness import Web

ZONE = "Asia/Kolkata"
OFFSET = timezone(timedelta(hours=5, minutes=30))


@pytest.fixture(scope="module")
def turkish(tmp_path_factory):
    """The variables of a Turkish locale, in which "I" is not the capital of "i"."""
    directory = tmp_path_factory.mktemp("locales")
    subprocess.run(["localedef", "-i", "tr_TR", "-f", "UTF-8", directory / "tr_TR.UTF-8"],
                   timeout=PATIENCE, check=True)
    return {"LOCPATH": str(directory), "LC_ALL": "tr_TR.UTF-8"}


def second_between(store):
    """Makes /before, lets a whole second start, makes /after, and returns that second."""
    store("touch", "/before")
    second = int(time.time()) + 1
    wait_until(lambda: time.time() > second)
    store("touch", "/after")
    return second


def date(second, *args, **variables):
    return subprocess.check_output(["date", f"--date=@{second}", *args], text=True,
                                   env=os.environ | {"LC_ALL": "C", "TZ": ZONE} | variables)


@on_disk
def test_pasted_times_work_in_commands_the_api_and_history(store):
    store.env["TZ"] = ZONE
    second = second_between(store)
    spellings = [date(second, *args).strip() for args in (
        [], ["-u"], ["-R"], ["+%T"], ["+%A %T"], ["+%-d %B %Y %T"], ["+%b %-d, %Y, %r"])]
    for spelling in spellings:
        assert store.out("ls", "-t", spelling) == "before\n", spelling
    assert store.out("shell", input=f"ls -t '{spellings[0]}'\n") == "before\n"
    assert "zone IST" in store.fails("ls", "-t", spellings[0], env={"TZ": "UTC"})
    assert "ambiguous" in store.fails("ls", "-t", "01/02/2026")
    web = Web(store)
    for spelling in spellings:
        assert web.names(time=spelling) == ["before"]
    web.stop()
    with store.mount() as mount:
        for spelling in spellings:
            assert os.listdir(mount / ".history" / spelling) == ["before"]


@on_disk
def test_a_snapshot_wins_over_the_phrase_that_its_name_spells(store):
    assert "before the volume began" in store.fails("ls", "-t", "last monday")
    assert store.json("prune", "--before", "last monday")["removed"] == 0
    store("touch", "/a")
    store("snapshot", "create", "last monday")
    store("touch", "/b")
    assert store.out("ls", "-t", "last monday") == "a\n"
    assert store.json("prune", "--before", "last monday")["removed"] == 1


def test_a_diff_from_before_the_volume_starts_at_its_beginning(store):
    store("touch", "/a")
    store("touch", "/b")
    for start in ("1 week ago", "last week"):
        result = store("diff", start)
        assert (result.stdout.split(), result.stderr) == (["added", "/a", "added", "/b"], "")
    assert "snapshot" in store.fails("diff", "no-such-name")
    web = Web(store)
    assert len(web.get("diff", since="1 week ago")["changes"]) == 2
    web.stop()

    first, _, _ = sorted(commit["time"] for commit in store.json("log"))
    store("prune", "--before", store.json("log", "/a")[0]["time"])
    result = store("diff", "1 week ago")
    assert result.stdout.split() == ["added", "/b"] and "pruned" in result.stderr
    assert "pruned" in store.fails("diff", first)


@on_disk
def test_tables_show_local_time_on_a_terminal_and_utc_in_a_pipe(store):
    store("touch", "/a")
    store("snapshot", "create", "s")
    store("touch", "/b")
    utc = store.json("log", "/a")[0]["time"]
    local = datetime.fromisoformat(utc[:19] + "+00:00").astimezone(OFFSET)
    shown = f"{local:%Y-%m-%dT%H:%M:%S}{utc[19:-1]}+05:30"
    for words in (["log"], ["log", "/a"], ["snapshot", "list"]):
        assert shown in on_terminal(store, *words, TZ=ZONE)
        assert utc in store.out(*words, env={"TZ": ZONE})
        assert utc in on_terminal(store, *words, "--json", TZ=ZONE)
    heading, row = on_terminal(store, "log", "/a", TZ=ZONE).splitlines()
    assert heading.index("PATH") == row.index("/a")
    assert store.out("ls", "-t", shown) == "a\n"


@on_disk
def test_a_turkish_locale_changes_no_keyword(store, turkish):
    second = second_between(store)
    shell = Terminal(store, "shell", **turkish)
    for line in ("touch --size 1.5MIB big", "retention DAILY:FOREVER", "diff '5 MINUTES AGO'",
                 "diff 'LAST FRIDAY'", "exit"):
        assert not re.search("is not a", shell.answer(":/> ", line + "\n"))
    assert shell.finish() == 0
    assert store.json("stat", "/big")["size"] == 3 << 19
    assert store.out("retention") == "DAILY:FOREVER\n"
    # glibc's newlocale() leaks its copy of LOCPATH.
    variables = turkish | {"TZ": ZONE, "LSAN_OPTIONS": "detect_leaks=0"}
    assert store.out("ls", "-t", date(second, **turkish), env=variables) == "before\n"
