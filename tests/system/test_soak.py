"""A short run of tests/soak/run."""

import os
import subprocess
import sys

import pytest

from harness import ROOT, VARVE
from marks import needs_root


@needs_root
@pytest.mark.time_limit(600)
def test_a_short_soak_loses_nothing(rng, tmp_path):
    command = [sys.executable, ROOT / "tests/soak/run", "--minutes=0.2",
               f"--seed={rng.randrange(2**32)}"]
    with subprocess.Popen(command, env=os.environ | {"VARVE": VARVE, "TMPDIR": tmp_path}) as soak:
        try:
            assert soak.wait() == 0
        finally:
            soak.terminate()
