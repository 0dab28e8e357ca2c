"""Access keys: each role does what it may, and everything else is refused by the nodes."""

import re
import stat
import uuid

import pytest

from harness import wait_until


@pytest.fixture
def volume(make_store, tmp_path):
    store = make_store("cluster")
    (tmp_path / "secret").write_text("the plans")
    store("import", "secret", "/secret")
    store.volume = store.name.rsplit("/", 1)[1]
    return store


@pytest.fixture
def issue(volume, tmp_path):
    """issue(role, *options) creates a key and returns its file, whose stem is its name."""
    def create(role, *options):
        path = tmp_path / f"{uuid.uuid4().hex}.key"
        volume("key", "create", path.stem, "--role", role, *options, "-o", path)
        return path
    return create


def test_create_and_list(volume, issue, shared_cluster):
    key = issue("write", "--volume", volume.volume)
    assert stat.S_IMODE(key.stat().st_mode) == 0o600
    keys = {each["name"]: each for each in volume.json("key", "list")}
    assert keys["admin"]["role"] == "admin"
    assert (keys[key.stem]["volume"], keys[key.stem]["revoked"]) == (volume.volume, None)
    assert "there is a key named" in volume.fails("key", "create", key.stem, "--role=read", "-ox")
    assert "exists" in volume.fails("key", "create", "other", "--role=read", "-o", key)
    assert "no key named" in volume.fails("key", "revoke", "nobody")
    assert "itself" in volume.fails("key", "revoke", "admin")

    secret = re.search(r"secret = (\S+)", key.read_text())[1]
    assert secret not in volume.out("key", "list")
    assert not any(secret in shared_cluster.log(node) for node in shared_cluster.nodes)


def test_a_key_that_cannot_be_saved_leaves_its_name_free(volume):
    create = ["key", "create", volume.volume, "--role", "read", "-o"]
    assert "absent/k" in volume.fails(*create, "absent/k")
    volume(*create, "k")
    assert volume.out("cat", "/secret", "-k", "k") == "the plans"


def test_no_key_and_wrong_keys(volume, issue, varve):
    assert "key" in varve.fails("cat", "/secret", "-s", volume.name)
    varve("init", "other", "a=127.0.0.1:1")
    for command in ["cat", "/secret"], ["status"], ["mount"]:
        assert "was refused" in volume.fails(*command, "-k", "other/admin.key")
    key = issue("read")
    key.write_text(key.read_text().replace("role = read", "role = admin"))
    assert "was refused" in volume.fails("cat", "/secret", "-k", key)


def test_a_read_key_changes_nothing(volume, issue):
    key = issue("read")
    assert volume.out("cat", "/secret", "-k", key) == "the plans"
    history = volume.json("log", "-k", key)
    for command in (["mkdir", "/d"], ["rm", "/secret"], ["mv", "/secret", "/s"],
                    ["import", "secret", "/s"], ["cp", "/secret", "/s"], ["touch", "/secret"],
                    ["restore", "-t", history[0]["time"], "/secret"], ["snapshot", "create", "s"]):
        assert re.search("key|[Rr]ead-only", volume.fails(*command, "-k", key)), command
    with volume.mount("-k", key) as mount:
        assert (mount / "secret").read_text() == "the plans"
        with pytest.raises(OSError, match="Read-only|Permission"):
            (mount / "secret").write_text("other plans")
    assert volume.json("log") == history


def test_a_write_key_does_not_administer(volume, issue):
    key = issue("write")
    volume("mkdir", "/d", "-k", key)
    for command in (["key", "list"], ["key", "create", "x", "--role", "admin", "-o", "x"],
                    ["key", "revoke", "admin"], ["prune", "--before", "now"], ["destroy", "--yes"],
                    ["resize", "1g"], ["create", "-s", volume.name + "x"],
                    ["member", "remove", "3"], ["leader", "transfer"]):
        assert "key" in volume.fails(*command, "-k", key), command


def test_a_key_opens_only_its_volume(volume, issue, make_store):
    own = make_store("cluster")
    key = issue("admin", "--volume", own.name.rsplit("/", 1)[1])
    own("mkdir", "/d", "-k", key)
    signature = volume.json("log", "/secret")[0]["signature"]
    volume("object", signature)
    for command in (["cat", "/secret"], ["mkdir", "/d"], ["object", signature], ["object"],
                    ["log"], ["destroy", "--yes"], ["mount"]):
        assert "key" in volume.fails(*command, "-k", key), command
    own.fails("object", signature, "-k", key)
    assert volume.volume not in own("list", "-k", key, check=False).stdout
    assert "key" in own.fails("key", "create", "wider", "--role", "admin", "-o", "x", "-k", key)


@pytest.mark.threads
def test_revocation_ends_sessions_and_lasts(cluster):
    cluster("key", "create", "laptop", "--role", "write", "-o", "laptop.key")
    mount = cluster.mount("-k", "laptop.key")
    (mount / "before").write_text("seen")
    cluster.stop(3)
    cluster("key", "revoke", "laptop")
    with pytest.raises(OSError):
        (mount / "after").write_text("unseen")
    assert "after" not in cluster.out("ls", "/")

    cluster.down()
    cluster.up()
    cluster.settle()
    for node in cluster.nodes:
        assert "revoked" in cluster.via(node).fails("status", "-k", "laptop.key")
    cluster("key", "create", "laptop", "--role", "read", "-o", "new.key")
    cluster("ls", "-k", "new.key")
    assert [bool(key["revoked"]) for key in cluster.json("key", "list")] == [False, True, False]

    cluster_key = cluster.home(1) / "cluster.key"
    cluster("key", "revoke", "admin", "-k", cluster_key)
    assert "revoked" in cluster.fails("key", "list")


def test_a_client_key_cannot_be_a_node(cluster):
    """A node refuses such a key, and so do its peers if the file is edited to get past that."""
    cluster.stop(3)
    key = cluster.home(3) / "cluster.key"
    key.write_text(cluster.key_file.read_text())
    assert "client's key" in cluster.fails("node", "-c", cluster.home(3) / "node.conf")
    key.write_text(key.read_text().replace("role = admin", "role = node"))
    cluster.start(3)
    wait_until(lambda: "was refused" in cluster.log(1) + cluster.log(2) + cluster.log(3))
    survivors = cluster.via(1, 2)
    survivors("mkdir", "/d")
    assert survivors.json("status")["nodes"][2]["state"] == "down"
