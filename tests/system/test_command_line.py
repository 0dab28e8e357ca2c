"""What all commands share: options, help, exit statuses and errors."""

import re
import subprocess

import pytest

from harness import ROOT, VARVE


def commands(varve):
    return re.findall(r"^  ([a-z]+(?: [a-z]+)?)(?:  |$)", varve.out("--help"), re.M)


def test_version(varve):
    assert re.fullmatch(r"varve \d+\.\d+\.\d+\n", varve.out("--version"))


def test_every_command_has_help_and_is_in_the_manual(varve):
    manual = " ".join(page.read_text() for page in (ROOT / "docs").glob("*.md"))
    assert {"init", "mount", "key create"} <= set(commands(varve))
    for command in commands(varve):
        words = command.split()
        text = varve.out(*words, "--help")
        assert text.startswith(f"Usage: varve {command} ")
        assert text == varve.out("help", *words)
        assert re.search(rf"(`|varve ){words[0]}\b", manual), command


@pytest.mark.parametrize("args, words", [
    (["frobnicate"], "unknown command 'frobnicate'"),
    (["new\nline"], "'new\\x0aline'"),
    (["key"], "create, list, revoke"),
    (["status", "--colour"], "unknown option --colour"),
    (["status", "-s"], "needs a value"),
    (["status", "-s", ""], "empty"),
    (["status", "--json=yes"], "takes no value"),
    (["status", "extra"], "unexpected operand 'extra'"),
    (["status", "--wait", "soon"], "not a duration"),
    (["key", "revoke"], "expected NAME"),
    (["node"], "-c FILE"),
])
def test_usage_errors(varve, args, words):
    assert words in varve.fails(*args, status=2)


@pytest.mark.parametrize("args", [
    ["-s", "here", "key", "revoke", "x"],
    ["key", "-shere", "revoke", "x"],
    ["key", "revoke", "x", "--store=here"],
    ["key", "revoke", "--store", "here", "--", "--help"],
    ["key", "revoke", "-10m", "-s", "there", "-s", "here"],
])
def test_options_stand_anywhere_and_beat_the_environment(varve, args):
    assert "here is not a cluster" in varve.fails(*args, env={"VARVE_STORE": "elsewhere"})


def test_lost_output_is_a_failure(varve):
    with open("/dev/full", "w") as full:
        assert "standard output" in varve.fails("help", stdout=full)


@pytest.mark.parametrize("line, expected", [
    ("varve ini", ["init"]),
    ("varve key ", ["create", "list", "revoke"]),
    ("varve -s x key create --ro", ["--role"]),
    ("varve key create status --role ", ["admin", "read", "write"]),
    ("varve node -c ", []),
])
def test_completion(line, expected):
    script = ('. <("$0" help --bash-completion); COMP_LINE=$1; shift; COMP_WORDS=("$@"); '
              'COMP_CWORD=$(($# - 1)); _varve; echo "${COMPREPLY[@]}"')
    output = subprocess.check_output(["bash", "-c", script, VARVE, line, *line.split(" ")])
    assert output.decode().split() == expected


def test_manual_pages_render(varve, tmp_path):
    varve("help", "--man-pages", tmp_path)
    pages = sorted(tmp_path.glob("*.1"))
    assert len(pages) == len(commands(varve)) + 1
    result = subprocess.run(["groff", "-man", "-ww", "-Tascii", "-P-cbou", *pages,
                             *ROOT.glob("cluster/*.[18]")], capture_output=True, text=True)
    assert (result.returncode, result.stderr) == (0, "")
    assert "--role read|write|admin" in result.stdout
