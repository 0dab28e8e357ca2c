"""Names, requests and settings that could reach further than they should."""

import contextlib
import io
import json
import os
import socket
import stat
import zipfile
from pathlib import PureWindowsPath

import pytest

from marks import needs_root, on_disk
from terminal import Terminal, on_terminal
from web_harness import Web

pytestmark = on_disk


def test_no_zip_member_leads_out_of_its_folder_on_windows(store):
    web = Web(store)
    hostile = ["..\\..\\x", "C:\\x", "C:x", "\\x", ".. /x", "d/..\\y"]
    harmless = ["12:30.txt", "100%", "..rc", "%5Cx"]
    for name in hostile + harmless:
        web.put(f"/{name}", name)
    archive = zipfile.ZipFile(io.BytesIO(web.send("GET", "archive").read()))
    members = {archive.read(member).decode(): member for member in archive.namelist()
               if not member.endswith("/")}
    assert sorted(members) == sorted(hostile + harmless)
    assert all(members[name] == name for name in harmless)
    for member in archive.namelist():
        path = PureWindowsPath(member)
        assert not path.anchor and ".." not in [part.strip() for part in path.parts], member
    chosen = zipfile.ZipFile(io.BytesIO(web.send("GET", "archive", names="C:\\x").read()))
    assert chosen.namelist() == ["C%3A%5Cx"]


def test_c1_controls_do_not_reach_a_terminal(store):
    name = "a\x9b2J\udc9d-ě"  # CSI in UTF-8, a lone OSC, and a letter that ends in the byte 9b
    store("touch", name)
    created = on_terminal(store, "snapshot", "create", "s\x9b")
    assert "s\\xc2\\x9b" in created and "s\\xc2\\x9b" in on_terminal(store, "snapshot", "list")
    for words in (["ls"], ["ls", "-l"], ["find", "a"], ["stat", name], ["log", name]):
        assert "a\\xc2\\x9b2J\\x9d-ě" in on_terminal(store, *words)
    assert "\\xc2\\x9b" in on_terminal(store, "cat", f"no{name}", status=1)
    shown = on_terminal(store, "ls", "--json")
    assert "\x9b" not in shown and json.loads(shown) == store.json("ls")
    assert store.out("ls") == f"{name}\n" and "\x9b" in store.out("ls", "--json")


def test_a_name_in_a_stored_object_does_not_reach_a_terminal_raw(store):
    store("touch", "a\x9b2J")
    keys = [key for key in store.json("object")
            if b'"a\xc2\x9b2J"' in store.out("object", key, text=False)]
    assert keys
    for key in keys:
        assert '"a\\u009b2J"' in on_terminal(store, "object", key)


def test_the_api_cuts_no_path_at_a_nul(store):
    web = Web(store)
    web.put("/keep", "kept")
    for nul in ("\\u0000", "\0", "\\u00zz", "%00"):
        for route, body in (("delete", '{"items": [{"path": "/keep@/x"}]}'),
                            ("rename", '{"path": "/keep@/x", "to": "/gone"}'),
                            ("mkdir", '{"path": "/new@/x"}')):
            assert web.send("POST", route, body.replace("@", nul)).status == 400
    web.get("stat", fails="EINVAL", path="/keep\0/x")
    web.post("mkdir", path="/\\u0000")
    assert web.names() == ["\\u0000", "keep"]


def test_idle_connections_lock_nobody_out(store):
    web = Web(store)
    user = web.connect()

    def served():
        user.request("GET", f"/api/info?token={web.token}")
        return json.load(user.getresponse())["version"]

    assert served()
    with contextlib.ExitStack() as stack:
        for number in range(300):
            idle = stack.enter_context(socket.create_connection(("127.0.0.1", web.port)))
            with contextlib.suppress(ConnectionError):
                idle.send(b"GET / HTTP/1.1\r\nHost: " if number % 2 else b"")
        assert web.names() == []
        assert served(), "a connection that has shown the token stays"
        web.stop()


@pytest.mark.parametrize("what", [pytest.param("device", marks=needs_root), "pipe", "document"])
def test_the_shell_keeps_its_history_only_in_a_history_file(store, tmp_path, what):
    path = tmp_path / what
    if what == "document":
        path.write_text("my only copy\n")
    else:
        os.mknod(path, stat.S_IFCHR if what == "device" else stat.S_IFIFO, os.makedev(1, 3))
    path.chmod(0o666)
    shell = Terminal(store, "shell", VARVE_HISTORY_FILE=path)
    shell.answer(":/> ", "exit\n")
    assert shell.finish() == 0
    assert stat.S_IMODE(path.stat().st_mode) == 0o666
    assert what != "document" or path.read_text() == "my only copy\n"


@needs_root
def test_an_upload_keeps_the_access_of_the_file_that_it_replaces(store):
    with store.mount() as mount:
        (mount / "plan").write_text("old")
        os.chown(mount / "plan", 1234, 5678)
        os.chmod(mount / "plan", 0o4750)
        os.setxattr(mount / "plan", "user.colour", b"blue")
        os.setxattr(mount / "plan", "user.empty", b"")
        (mount / "team").mkdir()
        os.chown(mount / "team", 0, 5678)
        os.chmod(mount / "team", 0o2770)
    web = Web(store)
    for path in ("/plan", "/team/new", "/team/a/b/new", "/new"):
        web.put(path, "new", replace=1)
    web.post("mkdir", path="/team/folder")
    web.stop()
    with store.mount() as mount:
        def access(name):
            status = (mount / name).stat()
            return status.st_uid, status.st_gid, stat.S_IMODE(status.st_mode)

        assert (mount / "plan").read_text() == "new" and access("plan") == (1234, 5678, 0o750)
        assert {name: os.getxattr(mount / "plan", name) for name in os.listxattr(mount / "plan")} \
            == {"user.colour": b"blue", "user.empty": b""}
        assert access("team/new") == access("team/a/b/new") == (0, 5678, 0o664)
        assert access("team/folder") == access("team/a") == access("team/a/b") == (0, 5678, 0o2775)
        assert access("new") == (0, 0, 0o644)


@needs_root
def test_a_private_file_stays_private_when_a_pipe_replaces_it(store, tmp_path):
    (secret := tmp_path / "secret").write_text("old")
    os.chown(secret, 1234, 5678)
    secret.chmod(0o600)
    os.setxattr(secret, "user.colour", b"blue")
    store("import", secret, "/secret")
    store("import", "-", "/secret", input="new")
    store("export", "/secret", copy := tmp_path / "copy")
    status = copy.stat()
    assert (status.st_uid, status.st_gid, stat.S_IMODE(status.st_mode)) == (1234, 5678, 0o600)
    assert (copy.read_text(), os.getxattr(copy, "user.colour")) == ("new", b"blue")
