"""What is installed: the library, the package, and the manual followed on three hosts."""

import os
import re
import subprocess
from pathlib import Path

import pytest

from harness import PATIENCE, ROOT, VARVE
from marks import needs_root

BUILD = VARVE.parent
HERE = Path(__file__).parent


def output(*command, **options):
    return subprocess.check_output(command, text=True, **{"timeout": 3 * PATIENCE} | options)


def test_exported_symbols():
    """A name may be added to the list, and never removed."""
    promised = (HERE / "libvarve.symbols").read_text().split()
    for options, name in ("-D", "libvarve.so.0"), ("-g", "libvarve.a"):
        table = output("nm", options, "--defined-only", BUILD / name)
        assert sorted(re.findall(r"^\w+ \w (\S+)$", table, re.M)) == promised


def manual():
    """The host and the command of each line of the manual's console blocks."""
    text = (ROOT / "docs/operating.md").read_text()
    return re.findall(r"^(desk|a|b|c)# (.*)$", text, re.M)


@pytest.fixture
def on(scope):
    """on(host, command) runs a shell command as root on one of the manual's machines."""
    base = scope.directory / "hosts"
    base.mkdir()
    switch = subprocess.Popen(["unshare", "-pnm", "--kill-child", "--mount-proc", "bash",
                               HERE / "manual_hosts.sh", base], stdout=subprocess.PIPE, text=True)
    scope.processes.append(switch)
    assert switch.stdout.readline() == "ready\n"
    first = Path(f"/proc/{switch.pid}/task/{switch.pid}/children").read_text().strip()
    env = {"PATH": f"{base}/bin:/usr/sbin:/usr/bin", "DEBIAN_FRONTEND": "noninteractive"}

    def run(host, command):
        print(f"{host}# {command}")
        return output("nsenter", "-p", "-m", "-t", first, "ssh", host, command, env=env,
                      stdin=subprocess.DEVNULL, timeout=1200)
    return run


def provide_package(on, build_steps, directory):
    """Packs the build under test or, with VARVE_FROM_CLONE=1, builds a clone as the manual says."""
    if os.environ.get("VARVE_FROM_CLONE"):
        on("desk", f"git clone -q file://{ROOT} {directory}/clone")
        for host, command in build_steps:
            on(host, f"cd {directory}/clone && {command}")
        return next(directory.glob("clone/build/varve_*.deb"))
    output("cpack", "--config", BUILD / "CPackConfig.cmake", "-B", directory)
    return next(directory.glob("varve_*.deb"))


@needs_root
@pytest.mark.time_limit(1800)
def test_the_manual_word_for_word(on, tmp_path):
    steps = manual()
    installing = next(i for i, (_, command) in enumerate(steps) if command.startswith("apt-get"))
    package = provide_package(on, steps[:installing], tmp_path)
    depends = output("dpkg-deb", "-f", package, "Depends")
    assert all(name in depends for name in ["fuse3", "libraft", "libleveldb", "libssl"])
    for host in "desk", "a", "b", "c":
        on(host, f"cp {package} .")

    sourced = {}
    for host, command in steps[installing:]:
        if command.startswith(". "):
            sourced[host] = f"{command} && "
        text = on(host, sourced.get(host, "") + command)
        if command.startswith("varve cat"):
            assert text == "hello\n"

    assert on("c", "stat -c %U /proc/$(cat /run/varve.pid)/") == "varve\n"
    assert on("c", "stat -c %a /etc/varve/cluster.key /var/lib/varve").split() == ["640", "700"]
    on("c", "systemctl stop varve && dpkg --purge varve && test -d /var/lib/varve/store")
