"""The tests of a single mount, on PostgreSQL: those of views, and with --long all."""

import sys

import pytest

from cluster.backends import STORES
from support.command import REPOSITORY, run
from test_views import *  # noqa: F403


@pytest.mark.long
@pytest.mark.parametrize("store", STORES)
def test_the_whole_suite(store):
    options = [f"--backend=cluster.backends:{store}", "--ignore=cluster", "-q"]
    run(sys.executable, "-m", "pytest", *options, cwd=REPOSITORY / "tests", timeout=3500)
