"""Flipped bytes: what readers see, what `check` says, and how they are mended."""

import errno
import json
import shutil

import pytest

from harness import wait_until
from marks import on_local, on_local_and_disk

MARK = b"-- the bytes to be flipped --"


def flip(path, offset):
    with open(path, "r+b") as file:
        file.seek(offset)
        byte = file.read(1)[0]
        file.seek(offset)
        file.write(bytes([byte ^ 0xff]))


def flip_text(place, text):
    """Damages every occurrence of `text` in a disk, or in the packs below a directory."""
    count = 0
    for path in [place] if place.is_file() else place.rglob("*.pack"):
        data, offset = path.read_bytes(), -1
        while (offset := data.find(text, offset + 1)) >= 0:
            flip(path, offset)
            count += 1
    assert count > 0


def fill(store, tmp_path, rng):
    """Imports /tree, in which two files share the chunk with MARK. Returns their bytes."""
    data = rng.randbytes(200_000) + MARK * 2 + rng.randbytes(200_000)
    (tmp_path / "tree/sub").mkdir(parents=True)
    (tmp_path / "tree/sub/victim").write_bytes(data)
    (tmp_path / "tree/twin").write_bytes(data)
    (tmp_path / "tree/bystander").write_text("unharmed")
    store("import", tmp_path / "tree", "/tree")
    return data


def damage(store, *options):
    """Runs a check that must fail, and returns its findings."""
    result = store.run("check", "--json", *options, check=False)
    assert result.returncode == 1 and "damaged" in result.stderr
    return json.loads(result.stdout)["findings"]


def paths_in(findings):
    return {finding["name"] for finding in findings if finding["kind"] == "path"}


def test_a_sound_store_passes(store, tmp_path, rng):
    fill(store, tmp_path, rng)
    store("rm", "/tree/twin")
    report = store.json("check")
    assert report["objects"] > 50 and report["damaged"] == 0 and report["findings"] == []


@on_local_and_disk
def test_with_no_copy_readers_fail_and_paths_are_named(store, tmp_path, rng):
    fill(store, tmp_path, rng)
    store("rm", "/tree/twin")
    flip_text(tmp_path / store.name, MARK)
    assert paths_in(damage(store, "--repair")) == {"/tree/sub/victim", "/tree/twin"}
    assert "/tree/sub/victim\n" in store.run("check", check=False).stdout
    with store.mount() as mount:
        with pytest.raises(OSError) as failure:
            (mount / "tree/sub/victim").read_bytes()
        assert failure.value.errno == errno.EIO
        assert (mount / "tree/bystander").read_text() == "unharmed"

    store("rm", "/tree/sub/victim")
    store("prune", "--before", "now")
    store("check")


def test_a_damaged_dnode_is_named_from_its_directory(make_store, tmp_path, rng):
    store = make_store("local", "--compress", "none")
    fill(store, tmp_path, rng)
    flip_text(tmp_path / store.name, b'"Name":"bystander"}')
    assert "/tree/bystander" in paths_in(damage(store))


def test_a_locked_volume_is_checked(make_store, tmp_path, rng):
    (tmp_path / "secret").write_text("open sesame\n")
    unlock = ("--passphrase-file", tmp_path / "secret")
    store = make_store("local", "--encrypt", *unlock)
    (tmp_path / "file").write_bytes(rng.randbytes(2**20))
    store("import", tmp_path / "file", "/file", *unlock)
    store("check")
    flip(next((tmp_path / store.name).rglob("*.pack")), 2**19)
    assert {finding["kind"] for finding in damage(store)} == {"object", "commit"}
    assert paths_in(damage(store, *unlock)) == {"/file"}


@on_local
def test_a_local_index_is_salvaged(store, tmp_path, rng):
    data = fill(store, tmp_path, rng)
    flip(next((tmp_path / store.name).rglob("MANIFEST-*")), 20)
    assert "check --repair" in store.fails("ls", "/")
    store("check", "--repair")
    assert store.out("cat", "/tree/twin", text=False) == data


def test_a_cluster_mends_objects(cluster, tmp_path, rng):
    data = fill(cluster, tmp_path, rng)
    cluster.settle()
    leader, (follower, other) = cluster.leader(), cluster.followers()
    flip_text(cluster.home(leader), MARK)
    flip_text(cluster.home(follower), MARK)
    assert {finding["node"] for finding in damage(cluster)} == {leader, follower}
    assert cluster.out("cat", "/tree/twin", text=False) == data
    cluster("check", "--repair")
    assert cluster.json("check")["damaged"] == 0

    for node in cluster.nodes:
        flip_text(cluster.home(node), MARK)
    cluster.stop(other)
    assert "damaged" in cluster.fails("cat", "/tree/twin")
    findings = damage(cluster, "--repair")
    assert paths_in(findings) == {"/tree/sub/victim", "/tree/twin"}
    assert [finding["node"] for finding in findings if finding["kind"] == "unchecked"] == [other]


def test_the_scrub_mends_what_nobody_reads(make_cluster, tmp_path, rng):
    cluster = make_cluster(scrub_interval="200ms", scrub_rate="64MiB")
    fill(cluster, tmp_path, rng)
    cluster.settle()
    flip_text(cluster.home(2), MARK)
    wait_until(lambda: "repaired" in cluster.log(2), "the scrub")
    cluster("check")


def test_flips_anywhere_in_a_store_never_reach_a_reader(cluster, tmp_path, rng):
    data = fill(cluster, tmp_path, rng)
    victim = 3
    for pattern in ["*.pack", "*.ldb", "*.log", "MANIFEST-*", "CURRENT", "commits", "*"]:
        cluster("touch", f"/{rng.random()}")
        cluster.settle()
        cluster.stop(victim)
        home = next(cluster.home(victim).rglob("packs")).parent
        files = [path for path in home.rglob(pattern) if path.is_file() and path.stat().st_size]
        assert files
        for path in files:
            for _ in range(3):
                flip(path, rng.randrange(path.stat().st_size))
        cluster.start(victim)
        assert cluster.via(victim).out("cat", "-t", "now", "/tree/twin", text=False) == data
        assert cluster.json("check", "--repair")["unchecked"] == 0
        cluster.settle()
        assert cluster.json("check")["unchecked"] == 0


@pytest.mark.threads
def test_a_serving_leader_loses_its_tables_and_packs(cluster, tmp_path, rng):
    data = fill(cluster, tmp_path, rng)
    for _ in range(2):  # Each start turns LevelDB's log into a table.
        cluster.down()
        cluster.up()
    for pattern in ["*.pack", "*.ldb"]:
        cluster.settle()
        with cluster.mount() as mount:
            for path in cluster.home(cluster.leader()).rglob(pattern):
                for offset in range(0, path.stat().st_size, 1500):
                    flip(path, offset)
            assert (mount / "tree/sub/victim").read_bytes() == data
            (mount / "new").write_bytes(data[::-1])
        cluster("check", "--repair")
    assert cluster.json("check")["unchecked"] == 0


def test_a_leader_whose_index_is_lost_comes_back(cluster, tmp_path, rng):
    data = fill(cluster, tmp_path, rng)
    leader = cluster.leader()
    cluster.kill(leader)
    shutil.rmtree(next(cluster.home(leader).rglob("index")))
    cluster.start(leader)
    cluster.settle()
    assert cluster.json("check")["unchecked"] == 0
    moment = cluster.json("log", "/tree/twin")[0]["time"]
    for node in set(cluster.nodes) - {leader}:
        cluster.kill(node)
    assert cluster.via(leader).out("cat", "-t", moment, "/tree/twin", text=False) == data
