"""Marks that say where a test runs. Without one, a test of a `store` runs on all three kinds."""

import os

import pytest

needs_root = pytest.mark.skipif(os.geteuid() != 0, reason="needs root")
on_cluster = pytest.mark.parametrize("kind", ["cluster"])
on_local = pytest.mark.parametrize("kind", ["local"])
on_disk = pytest.mark.parametrize("kind", ["disk"])
on_local_and_disk = pytest.mark.parametrize("kind", ["local", "disk"])
