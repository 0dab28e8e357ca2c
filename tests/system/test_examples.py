"""The example programs, built against an installed libvarve as its users would build them."""

import os
import subprocess

import pytest

from harness import ROOT, VARVE
from mounting import run


@pytest.fixture
def build(tmp_path):
    """build(name, static=False) gives the example's program."""
    if not (VARVE.parent / "libvarve.so").exists():
        pytest.skip("this build has no libvarve")
    run("cmake", "--install", VARVE.parent, "--prefix", tmp_path / "usr")
    library = next((tmp_path / "usr").rglob("varve.pc")).parents[1]

    def build(name, static=False):
        flags = run("pkg-config", "--cflags", "--libs", *["--static"] * static, "varve",
                    env=os.environ | {"PKG_CONFIG_PATH": str(library / "pkgconfig")})
        flags = (flags.replace("-lvarve", "-l:libvarve.a") if static
                 else f"{flags} -Wl,-rpath,{library}")
        run("cc", "-std=c99", "-Wall", "-Wextra", "-pedantic", "-Werror",
            ROOT / f"examples/{name}.c", *flags.split(), "-o", tmp_path / name)
        return tmp_path / name
    return build


def test_the_journal_keeps_its_past(build, make_store, kind):
    store = make_store(kind, create=False)
    journal = build("journal", static=kind == "disk")
    assert run(journal, store.name, "first", env=store.env) == "now: first\n"
    assert run(journal, store.name, "second", env=store.env) == "before: first\nnow: second\n"
    assert store.out("cat", "/journal/today.txt") == "second"


def test_a_watcher_hears_of_another_clients_change(build, make_store, scope):
    store = make_store("cluster")
    with subprocess.Popen([build("watch"), store.name], env=store.env, text=True,
                          stdin=subprocess.PIPE, stdout=subprocess.PIPE) as watcher:
        scope.processes.append(watcher)
        assert "watching\n" in watcher.stdout
        store("touch", "/news")
        assert "entry news of directory 1\n" in watcher.stdout
    assert watcher.returncode == 0
