"""The server of `varve web`, through its API."""

import hashlib
import http.client
import io
import json
import os
import ssl
import subprocess
import zipfile
from concurrent.futures import ThreadPoolExecutor

import pytest

from harness import Store, wait_until
from marks import on_local_and_disk
from web_harness import Web

MIB = 1 << 20
CHANGES = ["create", "destroy", "mkdir", "rename", "copy", "move", "delete", "restore", "cancel",
           "clone", "link", "sync"]


@pytest.fixture
def web(make_store):
    server = Web(make_store("cluster"))
    yield server
    server.stop()


@pytest.fixture
def disks(scope):
    """A server of a directory of disks, which is the `directory` of its result."""
    directory = scope.new_path("disks")
    directory.mkdir()
    server = Web(Store(scope, "local", directory))
    server.directory = directory
    yield server
    server.stop()


def test_nothing_is_served_without_the_token(web):
    assert web.url.startswith("http://127.0.0.1:")
    web.put("/a", b"secret")
    for route in ("/", "/main.js", "/nothing", "info", "list", "file", "archive"):
        for wrong in (None, "Bearer ", "Bearer " + "0" * 32, f"Bearer {web.token}0"):
            assert web.send("GET", route, headers={"Authorization": wrong}).status == 401
    assert web.send("PUT", "file", b"x", {"Authorization": None}, path="/b").status == 401
    assert web.names() == ["a"]


def test_the_cookie_opens_only_the_page_and_with_the_ticket_content(web):
    web.put("/a", b"secret")
    page = web.send("GET", "/", headers={"Authorization": None}, token=web.token)
    cookie = page.headers["Set-Cookie"]
    assert "HttpOnly" in cookie and web.token not in cookie
    assert "default-src 'none'" in page.headers["Content-Security-Policy"]
    ticket = web.get("info")["ticket"]

    def status(route, cookie=cookie.split(";")[0], method="GET", **args):
        headers = {"Authorization": None, "Cookie": cookie}
        return web.send(method, route, headers=headers, path="/a", **args).status

    assert [status("/"), status("/main.js"), status("file", ticket=ticket)] == [200] * 3
    assert [status("file"), status("file", cookie=None, ticket=ticket),
            status("stat", ticket=ticket), status("file", method="PUT", ticket=ticket)] == [401] * 4


def test_other_sites_and_hosts_are_refused(make_store):
    web = Web(make_store("disk"), "--host", "files.test")
    for headers in ({"Host": "other.test"}, {"Host": f"127.0.0.1.other.test:{web.port}"},
                    {"Host": "localhost:1@other.test"}, {"Host": ""}, {"Origin": "null"},
                    {"Origin": "http://other.test"}, {"Origin": "http://127.0.0.1:1"},
                    {"Sec-Fetch-Site": "cross-site"}, {"Sec-Fetch-Site": "same-site"}):
        assert web.send("GET", "/", headers=headers).status == 403, headers
        assert web.send("POST", "mkdir", '{"path": "/a"}', headers).status == 403, headers
    assert web.names() == []
    followed = {"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "document"}
    assert web.send("GET", "list", headers=followed).status == 403
    for headers in (followed, {"Host": "localhost:8000"}, {"Host": "FILES.test"},
                    {"Origin": f"http://127.0.0.1:{web.port}"}):
        assert web.send("GET", "/", headers=headers).status == 200, headers


def test_another_address_needs_tls_or_an_opt_out(make_store, scope):
    store = make_store("disk")
    assert "--insecure" in store.fails("web", "--listen", "0.0.0.0:0")
    opened = Web(store, "--listen", "0.0.0.0:0", "--insecure")
    assert opened.names() == []
    opened.stop()

    certificate, key = scope.new_path("certificate"), scope.new_path("key")
    subprocess.run(["openssl", "req", "-x509", "-newkey", "ed25519", "-nodes", "-subj", "/CN=test",
                    "-addext", "subjectAltName=IP:127.0.0.1", "-out", certificate, "-keyout", key],
                   check=True, capture_output=True)
    assert "both" in store.fails("web", "--tls-cert", certificate, status=2)
    assert "PEM" in store.fails("web", "--tls-cert", key, "--tls-key", key)
    web = Web(store, "--listen", "0.0.0.0:0", "--tls-cert", certificate, "--tls-key", key)
    web.connect = lambda: http.client.HTTPSConnection(
        "127.0.0.1", web.port, context=ssl.create_default_context(cafile=certificate))
    assert web.url.startswith("https://") and "Secure" in web.send("GET", "/").headers["Set-Cookie"]
    web.put("/a", b"sealed")
    assert web.read("/a") == b"sealed"


def test_bad_starts_say_why(varve, disks):
    assert "-s" in varve.fails("web")
    assert "nonsense" in varve.fails("web", "--listen", "nonsense", status=2)
    assert "in use" in disks.store.fails("web", "--listen", f"127.0.0.1:{disks.port}")
    assert "missing" in disks.store.fails("web", "-k", "missing")


def test_a_read_key_changes_nothing(web, scope):
    web.put("/a", b"1")
    key = scope.new_path("key")
    web.store.run("key", "create", f"web{web.port}", "--role", "read", "-o", key)
    reader = Web(web.store, "-k", key)
    assert reader.get("info")["read_only"] and reader.read("/a") == b"1"
    reader.put("/b", b"2", fails="EROFS")
    for route in CHANGES:
        reader.post(route, fails="EROFS", path="/b")


def test_no_request_leaves_the_directory_of_disks(disks, make_store):
    outside = make_store("disk")
    (disks.directory / "link.varve").symlink_to(outside.name)
    (disks.directory / "dangling.varve").symlink_to(disks.directory.parent / "new.varve")
    disks.post("create", volume="disk:inside.varve")
    before = sorted(disks.directory.parent.iterdir())
    name = os.path.basename(outside.name)
    for volume in (f"disk:../{name}", f"disk:{outside.name}", f"disk:..%2F{name}", outside.name,
                   f"store:{name}", "disk:..", "disk:", "disk:link.varve", "disk:dangling.varve",
                   "disk:../new.varve", "disk:x%00.varve", "disk:plain"):
        for route in ("unlock", "create", "destroy"):
            assert disks.send("POST", route, json.dumps({"volume": volume})).status in \
                (400, 403, 404), (route, volume)
        copy = disks.post("copy", volume="disk:inside.varve", to_volume=volume,
                          items=[{"path": "/", "to": "/x"}])
        assert disks.finish(copy)["state"] == "failed"
    for route in ("clone", "link", "sync"):
        disks.post(route, fails="EINVAL", volume="disk:inside.varve", url=outside.name)
    disks.get("file", fails="ENOENT", volume="disk:inside.varve", path=f"/../../{name}")
    assert disks.send("GET", f"/../{name}").status == 404
    assert [volume["name"] for volume in disks.get("volumes")["volumes"]] == ["inside.varve"]
    assert sorted(disks.directory.parent.iterdir()) == before and outside.out("ls") == ""


def test_a_sync_never_uses_the_key_that_a_disk_remembers(disks, make_store):
    volume = make_store("cluster")
    volume.run("clone", volume.name, disks.directory / "a.varve")
    disks.put("/a", b"1", volume="disk:a.varve")
    [link] = disks.get("links", volume="disk:a.varve")["links"]
    task = disks.finish(disks.post("sync", volume="disk:a.varve", url=link["url"]))
    assert task["error"]["code"] == "EACCES" and volume.out("ls") == ""


def test_bad_requests_get_one_clear_error(web):
    for body in (b"", b"[]", b"{", b'{"path": 5}', b'{"path": "/a%00b"}', b'{"path": "100%"}'):
        assert web.send("POST", "mkdir", body).status == 400, body
    assert web.send("POST", "mkdir", b" " * (33 * MIB)).status == 413
    assert web.send("DELETE", "file").status == 405
    web.get("stat", fails="EINVAL", path="/a\0b")
    web.get("list", fails="EINVAL", limit=0)
    web.get("list", fails="ENOENT", time="1999-01-01")
    web.get("task", fails="ENOENT", id=7)
    refusal = web.post("copy", fails="EINVAL", items=[{"path": "/a"}])
    assert refusal["error"]["message"] == "'to' is missing"
    web.post("restore", fails="EINVAL", items=[])
    web.post("create", fails="EINVAL", volume="fresh", size="much")
    assert web.names() == []


@pytest.mark.threads
def test_files_history_and_tasks_on_every_kind_of_store(store):
    web = Web(store)
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda n: web.put(f"/d/{n}", b"%d" % n), range(8)))
    first = web.put("/a", b"one", modified=1_000_000_000)
    web.put("/a", b"refused", fails="EEXIST")
    second = web.put("/a", b"two", replace=1)
    assert (web.read("/a"), web.read("/a", time=first)) == (b"two", b"one")
    assert web.get("stat", path="/a", time=first)["modified"] == 1_000_000_000
    assert [v["time"] for v in web.get("versions", path="/a")["versions"]] == [second, first]
    assert web.get("moment", time=first, next=1)["time"] == second
    assert web.get("moment", time=second, previous=1)["time"] == first
    assert web.get("moment", next=1)["time"] is None
    page = web.get("list", path="/d", after="2", limit=2)
    assert [entry["name"] for entry in page["entries"]] == ["3", "4"] and page["more"]

    copy = web.run("copy", items=[{"path": "/d", "to": "/e"}])
    assert (copy["items"], copy["total_items"], copy["bytes"]) == (9, 9, 8)
    web.run("move", items=[{"path": "/e", "to": "/f"}])
    web.run("delete", items=[{"path": "/d"}])
    web.run("restore", time=first, items=[{"path": "/a"}])
    assert web.names() == ["a", "f"] and web.read("/a") == b"one"
    web.stop()
    assert store.out("cat", "/f/7") == "7"


@on_local_and_disk
def test_commands_can_use_a_local_store_beside_the_page(store):
    web = Web(store)
    before = web.put("/a", b"1")

    def succeeds():
        web.get("head")
        return store.run("mkdir", "/b", check=False).returncode == 0
    wait_until(succeeds, "the server to let go")
    assert web.get("head")["time"] > before and web.names() == ["a", "b"]


def test_a_move_between_volumes_keeps_the_source_if_the_copy_fails(disks, rng):
    data = rng.randbytes(2 * MIB)
    for name, size in (("a", 0), ("small", "1MB"), ("b", 0)):
        disks.post("create", volume=f"disk:{name}.varve", size=size)
    disks.put("/d/f", data, volume="disk:a.varve")
    move = {"volume": "disk:a.varve", "items": [{"path": "/d", "to": "/d"}]}
    failed = disks.finish(disks.post("move", to_volume="disk:small.varve", **move))
    assert failed["error"]["code"] == "ENOSPC"
    disks.put("/f", data, fails="ENOSPC", volume="disk:small.varve")
    assert "f" not in disks.names(volume="disk:small.varve")
    disks.run("move", to_volume="disk:b.varve", **move)
    assert disks.read("/d/f", volume="disk:b.varve") == data
    assert disks.names(volume="disk:a.varve") == []


def test_ranges(web):
    web.put("/a", b"0123456789")
    tag = web.send("HEAD", "file", path="/a").headers["ETag"]

    def ask(bytes_, condition=tag):
        response = web.send("GET", "file", path="/a",
                            headers={"Range": f"bytes={bytes_}", "If-Range": condition})
        return response.status, response.headers["Content-Range"], response.read()

    assert ask("2-4") == (206, "bytes 2-4/10", b"234")
    assert ask("8-") == ask("-2") == ask(f"8-{10 ** 30}") == (206, "bytes 8-9/10", b"89")
    assert ask("10-") == ask("-0") == (416, "bytes */10", b"")
    assert ask("4-2") == ask("1-2,4-5") == ask("x") == (200, None, b"0123456789")
    web.put("/a", b"abcdefghij", replace=1)
    assert ask("2-4") == (200, None, b"abcdefghij")
    web.put("/empty", b"")
    assert web.read("/empty") == b""


def test_an_archive_holds_the_tree(web, scope, rng):
    tree = scope.new_path("tree")
    (tree / "empty").mkdir(parents=True)
    data = rng.randbytes(2 * MIB + 1)
    (tree / "größe").write_bytes(data)
    (tree / os.fsdecode(b"latin\xe9")).write_bytes(b"x")
    (tree / "link").symlink_to("/")
    web.store.run("import", tree, "/t")
    response = web.send("GET", "archive", path="/t")
    assert 'filename="t.zip"' in response.headers["Content-Disposition"]
    archive = zipfile.ZipFile(io.BytesIO(response.read()))
    assert {name: archive.read(name) for name in archive.namelist()} == \
        {"empty/": b"", "größe": data, b"latin\xe9".decode("cp437"): b"x", "link": b"/"}
    some = zipfile.ZipFile(io.BytesIO(web.send("GET", "archive", path="/t",
                                               names="link/empty").read()))
    assert some.namelist() == ["link", "empty/"]
    web.get("archive", fails="ENOENT", path="/t", names="link/gone")
    web.get("archive", fails="EINVAL", path="/t", names="..")


def test_a_broken_upload_leaves_nothing(web, rng):
    web.put("/old", b"whole")
    for path, framing in (("/new", ("Content-Length", 8 * MIB)),
                          ("/old", ("Transfer-Encoding", "chunked"))):
        connection = web.connect()
        connection.putrequest("PUT", f"/api/file?path={path}&replace=1&token={web.token}")
        connection.putheader(*framing)
        connection.endheaders()
        connection.send(b"%x\r\n" % (4 * MIB) + rng.randbytes(4 * MIB) + b"\r\n")
        assert web.names() == ["old"]
        connection.close()
    wait_until(lambda: web.get("head") and web.store.json("df")["used"] < MIB, "the space")
    assert web.names() == ["old"] and web.read("/old") == b"whole"


def test_a_large_file_streams_both_ways(web, rng):
    sent = hashlib.sha256()

    def blocks():
        for _ in range(24):
            sent.update(block := rng.randbytes(MIB))
            yield block
    web.put("/large", blocks())
    assert hashlib.file_digest(web.send("GET", "file", path="/large"), "sha256").digest() == \
        sent.digest()
    for route in ("file", "archive"):
        abandoned = web.send("GET", route, path="/large" if route == "file" else "/")
        assert len(abandoned.read(MIB)) == MIB
        abandoned.close()


def test_without_a_quorum_the_past_can_be_read_and_changes_time_out(make_cluster):
    cluster = make_cluster(2)
    written = Web(cluster).put("/a", b"kept")
    cluster.settle()
    cluster.kill(2)
    web = Web(cluster.via(1), "--timeout", "2s")
    assert web.get("head", held=1)["time"] == written
    assert web.read("/a", time=written) == b"kept"
    assert web.send("PUT", "file", b"x", path="/b").status == 503


def test_a_volume_that_is_made_anew_elsewhere_is_opened_anew(web):
    web.put("/old", b"1")
    web.store.run("destroy", "--yes")
    web.store.run("create")
    wait_until(lambda: json.load(web.send("GET", "list")).get("entries") == [], "the new volume")
