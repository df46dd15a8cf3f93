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


def tree(root):
    """What a directory tree holds, by relative path: each entry's mode and its content."""
    found = {}
    for path in root.rglob("*"):
        mode = path.lstat().st_mode
        content = os.readlink(path) if path.is_symlink() else path.is_file() and path.read_bytes()
        found[str(path.relative_to(root))] = (oct(mode), content)
    return found


def assert_same_tree(got, expected):
    got, expected = tree(got), tree(expected)
    assert sorted(got) == sorted(expected)
    for name, (mode, content) in expected.items():
        assert got[name][0] == mode, name
        if isinstance(content, bytes):
            assert_same(got[name][1], content, name)
        else:
            assert got[name][1] == content, name
