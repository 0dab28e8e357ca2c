"""Setting a node up and watching it: init, the configuration, status and metrics."""

import http.client
import re
import shutil
import socket
import stat

import pytest

from harness import wait_until

NODES = ["a=127.0.0.1:7401", "b=localhost:7402", "c=[::1]:7403"]


@pytest.fixture
def config(varve, tmp_path):
    varve("init", "site", *NODES)
    return tmp_path / "site/a/node.conf"


@pytest.fixture
def held_port():
    """A loopback address that nothing else can take, and where nothing listens yet."""
    with socket.socket() as holder:
        holder.bind(("127.0.0.1", 0))
        yield holder, f"127.0.0.1:{holder.getsockname()[1]}"


def test_init_writes_private_keys_and_overwrites_nothing(varve, config, tmp_path):
    site = tmp_path / "site"
    keys = sorted(site.rglob("*.key"))
    assert [stat.S_IMODE(key.stat().st_mode) for key in keys] == [0o600] * 4
    before = {path: path.read_bytes() for path in keys if path.name != "admin.key"}
    assert "already holds" in varve.fails("init", "site", *NODES)
    (site / "admin.key").unlink()
    assert "already holds" in varve.fails("init", "site", "z=127.0.0.1:1", *NODES)
    assert {path: path.read_bytes() for path in site.rglob("*.key")} == before
    assert not (site / "z").exists()


@pytest.mark.parametrize("args, words", [
    (["a"], "NAME=HOST:PORT"),
    (["a=host"], "no port"),
    (["a=::1:7400"], "brackets"),
    (["a=0.0.0.0:7400"], "cannot dial"),
    (["../a=host:1"], "cannot name a node"),
    (["a=host:1", "a=host:2"], "two nodes"),
    (["a=host:1", "b=host:1"], "host:1"),
    (["a=host:1", "--set", "flush_interval=5"], "not a duration"),
])
def test_init_refuses(varve, tmp_path, args, words):
    assert words in varve.fails("init", "site", *args, status=2)
    assert not (tmp_path / "site").exists()


@pytest.mark.parametrize("line, words", [
    ("colour = blue", "colour: unknown setting"),
    ("just words", "expected NAME = VALUE"),
    ("id = 2", "set twice"),
    ("format = 2", "format 2 is unknown"),
    ("listen = 7400", "no port"),
    ("data =", "value is missing"),
    ("log_level = loud", "not debug, info"),
    ("cache_size = 1k", "not between"),
    ("member = 4 d", "ID NAME HOST:PORT"),
])
def test_bad_configuration_names_the_line(varve, config, line, words):
    text = config.read_text() + line
    config.write_text(text)
    message = varve.fails("node", "-c", config)
    assert f"{config}: line {len(text.splitlines())}: " in message and words in message


def test_wrong_files(varve, config):
    assert "No such file" in varve.fails("node", "-c", "absent.conf")
    assert "this is a key" in varve.fails("node", "-c", "site/admin.key")
    text = config.read_text()
    config.write_text(text.replace("id = 1", "id = 9"))
    assert "not among the members" in varve.fails("node", "-c", config)
    config.write_text(text + "key = ../admin.key")
    assert "client's key" in varve.fails("node", "-c", config)
    config.write_text(text + "key = node.conf")
    assert "not a Varve key" in varve.fails("node", "-c", config)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_files_as_windows_saves_them(varve, config, encoding):
    expected = varve.out("node", "--check", "-c", config)
    for path in config, config.with_name("cluster.key"):
        path.write_bytes((path.read_text() + "\n\n").replace("\n", "\r\n").encode(encoding))
    assert varve.out("node", "--check", "-c", config) == expected


def test_a_host_name_listens_everywhere(varve):
    varve("init", "site", "a=a.example.com:7400")
    assert "listen on *:7400" in varve.out("node", "--check", "-c", "site/a/node.conf")


def test_port_in_use(varve, held_port):
    holder, address = held_port
    holder.listen()
    varve("init", "site", f"a={address}")
    assert f"{address}: the port is in use" in varve.fails("node", "-c", "site/a/node.conf")


def test_store_in_use(make_cluster):
    cluster = make_cluster(1)
    twin = cluster.home(1) / "twin.conf"
    twin.write_text((cluster.home(1) / "node.conf").read_text() + "listen = 127.0.0.1:0\n")
    assert "is in use" in cluster.fails("node", "-c", twin)
    assert "in use" in cluster.fails("mkdir", "/x", "-s", cluster.home(1) / "data/store")


@pytest.mark.parametrize("command", ["status", "ls", "mount"])
def test_unreachable_cluster(varve, config, held_port, command):
    _, address = held_port
    message = varve.fails(command, "-s", f"varve://{address}", "-k", "site/admin.key")
    assert address in message and "refused" in message


def fetch(cluster, node, path):
    address = re.findall(r"metrics are at http://(\S+)/metrics", cluster.log(node))[-1]
    connection = http.client.HTTPConnection(address, timeout=60)
    connection.request("GET", path)
    response = connection.getresponse()
    return response.status, response.read().decode()


def metrics(cluster, node):
    status, text = fetch(cluster, node, "/metrics")
    assert status == 200
    samples = dict(line.split() for line in text.splitlines() if not line.startswith("#"))
    return {name.removeprefix("varve_"): float(value) for name, value in samples.items()}


@pytest.mark.threads
def test_status_and_metrics_follow_trouble(make_cluster):
    cluster = make_cluster(metrics="127.0.0.1:0")
    assert "healthy" in cluster.out("status", "--wait", "2m")
    cluster("mkdir", "/made")
    status = cluster.status()
    assert [(node["id"], node["address"], node["role"]) for node in status["nodes"]] == [
        (node, cluster.address(node), "voter") for node in cluster.nodes]
    wait_until(lambda: sum(metrics(cluster, node)["is_leader"] for node in cluster.nodes) == 1)
    assert sum(metrics(cluster, node)["commit_seconds_count"] for node in cluster.nodes) > 0
    wait_until(lambda: fetch(cluster, 1, "/health") == (200, "ok\n"))
    assert fetch(cluster, 1, "/other")[0] == 404

    cluster.stop(3)
    wait_until(lambda: cluster.status()["nodes"][2]["state"] == "down")
    result = cluster("status", "--check", check=False)
    assert result.returncode == 1 and re.search(r"^! node 3 .*start it", result.stdout, re.M)
    wait_until(lambda: metrics(cluster, 1)["members_up"] == 2)

    cluster.stop(2)
    wait_until(lambda: not cluster.status()["leader"])
    wait_until(lambda: fetch(cluster, 1, "/health")[0] == 503)
    assert metrics(cluster, 1)["healthy"] == 0

    cluster.up()
    cluster("status", "--wait", "2m")


def test_metrics_recover_from_a_crowd(make_cluster):
    cluster = make_cluster(1, metrics="127.0.0.1:0")
    port = int(re.search(r"http://127.0.0.1:(\d+)", cluster.log(1))[1])
    crowd = [socket.create_connection(("127.0.0.1", port)) for _ in range(50)]
    assert cluster.leader() == 1
    for connection in crowd:
        connection.close()
    assert metrics(cluster, 1)["members"] == 1


def test_local_script_survives_a_kill_and_a_quiet_log(make_cluster):
    cluster = make_cluster(1, log_level="error")
    cluster("mkdir", "/kept")
    first = cluster.pid(1)
    cluster.start(1)
    assert cluster.pid(1) == first
    cluster.signal(1, 9)
    cluster.start(1)
    assert cluster.pid(1) != first and "kept" in cluster.out("ls", "/")


def test_only_its_cluster_changes_the_store_of_a_stopped_node(make_cluster, tmp_path):
    cluster = make_cluster(1)
    cluster("mkdir", "/kept")
    cluster.stop(1)
    store = cluster.home(1) / "data/store"
    (tmp_path / "link").symlink_to(store)
    assert "node's store" in cluster.fails("prune", "--before", "now", "-s", store)
    assert "node's store" in cluster.fails("mkdir", "/stray", "-s", tmp_path / "link")
    assert "node's store" in cluster.fails("destroy", "--yes", "-s", store)
    (store / "index").rename(tmp_path / "index")
    assert "node's store" in cluster.fails("check", "--repair", "-s", store)
    shutil.rmtree(store / "index", ignore_errors=True)
    (tmp_path / "index").rename(store / "index")
    assert cluster.out("ls", "-s", store) == "kept\n"
    copy = shutil.copytree(store, store.with_name("copy"))
    cluster("mkdir", "/own", "-s", copy)
    cluster.start(1)
    cluster("mkdir", "/later")
    assert cluster.out("ls") == "kept\nlater\n"
