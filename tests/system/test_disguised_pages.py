"""A file may hold the very bytes of another file's page. That must cost the other file nothing."""

import pytest


def page_of(make_store, source):
    """The bytes of a blocks page that the file will have in any volume."""
    scratch = make_store("local")
    scratch.run("import", source, "/file")
    objects = (scratch.out("object", key, text=False) for key in scratch.json("object"))
    return next(data for data in objects if data.startswith(bytes([1, 2, 0])) and len(data) < 2048)


@pytest.fixture
def files(scope, make_store, rng):
    """A file, and a decoy that holds one of its pages."""
    victim, decoy = scope.new_path("victim"), scope.new_path("decoy")
    victim.write_bytes(rng.randbytes(200_000))
    decoy.write_bytes(page_of(make_store, victim))
    return victim, decoy


def test_a_node_that_was_away_prunes_safely(make_cluster, files, scope, rng):
    victim, decoy = files
    cluster = make_cluster(log_compaction_size="64KB")
    cluster.run("import", decoy, "/decoy")
    cluster.settle()
    away = cluster.followers()[0]
    cluster.stop(away)
    cluster.run("import", victim, "/victim")
    filler = scope.new_path("filler")
    for _ in range(6):
        filler.write_bytes(rng.randbytes(300_000))
        cluster.run("import", filler, "/filler")
    cluster.start(away)
    cluster.run("status", "--wait", "100s")
    assert "caught up to index" in cluster.log(away)

    cluster.run("leader", "transfer", away)
    cluster.run("prune", "--before", "now")
    assert cluster.out("cat", "/victim", text=False) == victim.read_bytes()
    assert cluster.out("cat", "/decoy", text=False) == decoy.read_bytes()
    cluster.run("check")
