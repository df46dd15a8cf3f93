"""Assertions with short, useful failures."""

import errno
import os
from contextlib import contextmanager

import pytest


def assert_same(got, expected, what=""):
    """Compares bytes and shows only the first difference."""
    if got != expected:
        at = len(os.path.commonprefix([bytes(got), bytes(expected)]))
        around = slice(max(at - 80, 0), at + 80)
        pytest.fail(
            f"{what}: {len(got)} bytes for {len(expected)} expected, differing at {at}:\n"
            f"     got {got[around]!r}\nexpected {expected[around]!r}"
        )


@contextmanager
def fails_with(*codes):
    """The block must raise an OSError with one of these errno values."""
    with pytest.raises(OSError) as caught:
        yield
    assert caught.value.errno in codes, f"{caught.value}, not {[errno.errorcode[c] for c in codes]}"
