"""The fixtures of the system tests. harness.py describes what they return."""

import faulthandler
import os
import random
import shutil
import signal
import sys
import threading
import uuid

import pytest

from harness import Cluster, Scope, Store, Varve

# A shell starts background jobs with SIGINT ignored, which the programs under test would inherit.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.hookimpl(hookwrapper=True)
def pytest_runtest_makereport(item):
    report = (yield).get_result()
    item.failed = getattr(item, "failed", False) or report.failed


@pytest.fixture(autouse=True)
def scope(request, tmp_path):
    """Cleans up after each test, keeps its files only if it fails, and ends it if it hangs."""
    scope = Scope(tmp_path)
    marker = request.node.get_closest_marker("time_limit")
    limit = marker.args[0] if marker else 300

    def expire():
        faulthandler.dump_traceback(sys.__stderr__)
        signal.pthread_kill(threading.main_thread().ident, signal.SIGALRM)
        scope.kill()

    signal.signal(signal.SIGALRM, lambda *_: pytest.fail(f"still running after {limit} s"))
    watchdog = threading.Timer(limit, expire)
    watchdog.start()
    yield scope
    watchdog.cancel()
    scope.close()
    if not request.node.failed:
        shutil.rmtree(tmp_path, ignore_errors=True)


@pytest.fixture
def rng():
    """A random.Random, seeded from VARVE_SEED or else by chance."""
    seed = int(os.environ.get("VARVE_SEED", random.randrange(2**32)))
    print(f"VARVE_SEED={seed}")
    return random.Random(seed)


@pytest.fixture
def varve(scope):
    """The program, with no store named."""
    return Varve(scope)


@pytest.fixture
def make_cluster(scope):
    """make_cluster(count=3, **settings) starts a cluster of the test's own."""
    return lambda count=3, **settings: Cluster(scope, count, **settings)


@pytest.fixture
def cluster(make_cluster):
    """Three nodes that the test may stop and damage."""
    return make_cluster()


@pytest.fixture(scope="session")
def shared_cluster(tmp_path_factory):
    """Three nodes that many tests use, each on volumes of its own. Do them no harm."""
    scope = Scope(tmp_path_factory.mktemp("shared"))
    try:
        yield Cluster(scope)
    finally:
        scope.close()
    shutil.rmtree(scope.directory)


@pytest.fixture
def make_store(request, scope):
    """make_store(kind, *options of `varve create`); with create=False it only picks the name."""
    def make(kind, *options, create=True):
        if kind == "cluster":
            store = request.getfixturevalue("shared_cluster").via(
                volume=f"v{uuid.uuid4().hex[:12]}", scope=scope)
        else:
            suffix = ".varve" if kind == "disk" else ""
            store = Store(scope, kind, scope.new_path(kind).with_suffix(suffix))
        if create:
            store.run("create", *options)
        return store
    return make


@pytest.fixture(params=["cluster", "local", "disk"])
def kind(request):
    """Runs the test once for each kind of store."""
    return request.param


@pytest.fixture
def store(make_store, kind):
    """An empty store of each kind."""
    return make_store(kind)


@pytest.fixture
def mount(store):
    """That store, mounted. marks.py narrows the kinds down."""
    return store.mount()
