"""The small inputs of tests/cases, each read just written, sealed and indexed.

A case has a `name`, a `file`, a `view`, and either the bytes to `expect` or words of the `error`.
It may have `settings` and an `encoding`.
"""

import errno
import json
from pathlib import Path

import pytest

from support.checks import fails_with

CASES = [
    pytest.param(case, id=f"{source.stem}: {case['name']}")
    for source in sorted(Path(__file__).with_name("cases").glob("*.json"))
    for case in json.loads(source.read_text(encoding="utf-8"))
]


@pytest.mark.parametrize("case", CASES)
def test_case(module_mount, directory, case):
    encoding = case.get("encoding", "utf-8")
    data = case["file"].encode(encoding)
    view = directory / case["view"] / "t.csv"
    module_mount.set(directory, **case.get("settings", {}))
    (directory / "t.csv").write_bytes(data)
    for state in ("just written", "sealed", "indexed"):
        assert (directory / "t.csv").read_bytes() == data, state
        if "error" in case:
            with fails_with(errno.EINVAL):
                view.read_bytes()
            assert case["error"] in "\n".join(module_mount.errors().splitlines()[-5:]), state
        else:
            assert view.read_bytes() == case["expect"].encode(encoding), state
        module_mount.wait()
