"""`varve shell`, from scripts and on a terminal."""

import os
import subprocess

import pytest

from marks import on_disk
from terminal import Terminal
from trees import describe, get, make_full_tree, names, put


def test_a_script_has_a_working_directory_quotes_and_globs(store):
    output = store.out("shell", input=r"""
        # A comment, and a blank line.

        mkdir -p 'my docs/old'
        cd "my docs"
        touch a.txt b.txt '*.txt' it\'s "say \"hi\"" old/c.txt  # another comment
        pwd
        rm '*.txt'
        mv *.txt old
        rename old new
        ls
        cd new/..//new
        find .txt
        cd
        pwd
        occupied
        exit
        rm -r 'my docs'
    """)
    *lines, occupied = output.splitlines()
    assert lines == ["/my docs", "it's", "new", 'say "hi"', "/my docs/new/a.txt",
                     "/my docs/new/b.txt", "/my docs/new/c.txt", "/"]
    assert int(occupied.split()[0]) == store.json("df")["used"]


def test_copying_and_moving_between_open_stores(store, tmp_path, rng):
    source = make_full_tree(tmp_path / "source", rng)
    output = store.out("shell", input=f"""
        import source tree
        create -s other.varve --size 100MB --hash sha1
        open other.varve
        free
        cp -r {store.name.rsplit("/", 1)[1].removesuffix(".varve")}:/tree /copy
        open {store.name}
        mv other:copy back
        ls other:
        close other
        export back out
    """)
    assert 99 * 2**20 < int(output.split()[0]) <= 100 * 2**20 and len(output.splitlines()) == 1
    assert describe(tmp_path / "out") == describe(source)


@on_disk
def test_what_a_failed_copy_brought_to_another_store_is_durable(store):
    store("touch", "/file")
    store("create", "-s", "other.varve")
    shell = store.spawn("shell", "--keep-going", stdin=subprocess.PIPE, stdout=subprocess.PIPE)
    script = f"open other.varve\nopen {store.name}\ncp file missing other:/\npwd\n"
    os.write(shell.stdin.fileno(), script.encode())
    assert os.read(shell.stdout.fileno(), 2) == b"/\n"
    shell.kill()
    shell.communicate()
    assert store.out("ls", "-s", "other.varve") == "file\n"


@on_disk
def test_a_script_stops_at_its_first_failure(store):
    store("touch", "/precious")
    for line, cause in [("cd missing", "No such file"), ("touch 'open", "not closed"),
                        ("ls; pwd", "';'"), ("frobnicate", "unknown command"),
                        ("mkdir caf\udce9", "not UTF-8"),
                        ("mount", "outside the shell"), ("rename precious /", "exists")]:
        result = store("shell", input=f"pwd\n{line}\nrm *\n", check=False)
        assert result.returncode == 1 and cause in result.stderr and "line 2" in result.stderr
    assert "open STORE" in store("shell", input="close\nls\n", check=False).stderr
    result = store("shell", "--keep-going", input="cat missing\nls\n", check=False)
    assert (result.returncode, result.stdout) == (1, "precious\n")


@on_disk
@pytest.mark.parametrize("encoding, ending", [
    ("utf-8-sig", "\r\n"), ("utf-16", "\r\n"), ("utf-16-be", "\n"), ("utf-8", "\r")])
def test_scripts_work_as_people_save_them(store, tmp_path, encoding, ending):
    script = ending.join(["mkdir é", "cd é", "pwd", "", " ", ""]).encode(encoding)
    assert store.out("shell", input=script, text=False) == "/é\n".encode()
    (tmp_path / "script").write_bytes(script)
    store("rm", "-r", "é")
    assert store.out("shell", "script") == "/é\n"


@on_disk
def test_editing_completion_and_history(store, tmp_path):
    store("mkdir", "-p", "/my fötos/2024", "/my fötos/2025")
    put(store, "/my fötos/2024/it's", b"the content\n")
    (tmp_path / "host-file").write_text("from the host")
    shell = Terminal(store, "shell")
    shell.answer(":/> ", "cd m\t\n")
    shell.answer(":/my fötos> ", "ls 2\t\t")
    shell.expect("2025/")
    shell.answer(":/my fötos> ", "junk\x03")
    shell.answer(":/my fötos> ", "cat 2024/\t\x01\x04c\n")
    shell.expect("the content")
    shell.answer(":/my fötos> ", "imp\thost-\t/new\n")
    shell.answer(":/my fötos> ", "\x04")
    assert shell.finish() == 0
    assert get(store, "/new") == b"from the host"

    store("rm", "/new")
    shell = Terminal(store, "shell")
    shell.answer(":/> ", "\x10\n")
    shell.answer(":/> ", "exit\n")
    assert shell.finish() == 0
    assert "new" in names(store), "the last session's line came back"


def test_a_terminal_asks_for_passphrases_and_consent(varve, tmp_path):
    create = Terminal(varve, "create", "-s", "a.varve", "--encrypt")
    create.answer("New passphrase: ", "open sesame\n")
    assert "sesame" not in create.answer("again: ", "open sesame\n")
    assert create.finish() == 0

    shell = Terminal(varve, "shell", "-s", "a.varve")
    shell.answer("Passphrase for a.varve: ", "open sesame\n")
    shell.answer("a:/> ", "touch secret-name\n")
    shell.answer("a:/> ", "destroy\n")
    shell.answer("[y/N] ", "\n", raw=False)
    shell.expect("not destroyed")
    shell.answer("a:/> ", "destroy\n")
    shell.answer("[y/N] ", "y\n", raw=False)
    shell.answer("varve> ", "exit\n")
    assert shell.finish() == 0
    assert not (tmp_path / "a.varve").exists()
    assert not (tmp_path / ".varve_history").exists(), "it would give the name away"
