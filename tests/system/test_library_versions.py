"""The build refuses versions of c-raft and LevelDB whose internals have not been tested."""

import subprocess

import pytest

from harness import PATIENCE, ROOT


def check(tmp_path, raft, leveldb, *options):
    major, minor = leveldb.split(".")
    header = tmp_path / "db.h"
    header.write_text(f"static const int kMajorVersion = {major};\n"
                      f"static const int kMinorVersion = {minor};\n")
    script = tmp_path / "check.cmake"
    script.write_text("cmake_minimum_required(VERSION 3.18)\n"
                      f'include("{ROOT}/cmake/tested_versions.cmake")\n')
    return subprocess.run(["cmake", f"-DCORE_raft_VERSION={raft}", f"-DLEVELDB_HEADER={header}",
                           *options, "-P", script],
                          capture_output=True, text=True, timeout=PATIENCE, check=False)


def test_the_tested_versions_pass(tmp_path):
    assert check(tmp_path, "0.15.0", "1.23").returncode == 0


@pytest.mark.parametrize("raft, leveldb, named", [("0.16.0", "1.23", "c-raft 0.16.0"),
                                                  ("0.150.0", "1.23", "c-raft 0.150.0"),
                                                  ("0.15.0", "1.24", "LevelDB 1.24")])
def test_others_are_refused_by_name(tmp_path, raft, leveldb, named):
    result = check(tmp_path, raft, leveldb)
    assert result.returncode != 0 and named in " ".join(result.stderr.split())
    assert check(tmp_path, raft, leveldb, "-DVARVE_UNTESTED_LIBRARIES=ON").returncode == 0
