"""The engine's imports point one way: down the table of modules in docs/format.md."""

import re

from support.command import REPOSITORY

SOURCES = REPOSITORY / "src"


def layers():
    """Each module's row in the table, from the top."""
    table = (REPOSITORY / "docs/format.md").read_text().split("| module | job |")[1]
    rows = [line.split("|")[1] for line in table.strip().split("\n\n")[0].splitlines()]
    return {name: row for row, cell in enumerate(rows) for name in re.findall(r"`(\w+)`", cell)}


def modules_by_name():
    """The module behind each name at the crate's root: itself, or the one that exports it."""
    root = (SOURCES / "lib.rs").read_text()
    found = {name: name for name in re.findall(r"mod (\w+);", root)}
    for module, names in re.findall(r"use (\w+)::([^;]+);", root):
        found |= dict.fromkeys(re.findall(r"\w+", names), module)
    return found


def names_from_root(path):
    """The first name of each path in a file that starts at the crate's root."""
    parts = path.relative_to(SOURCES).parts
    depth = len(parts) - (parts[-1] == "mod.rs")
    code = re.sub(r"//.*", "", path.read_text())
    # In a file's own tests, `super` is the file.
    code = code.replace("use super::*;", "")
    for names in re.findall(rf"\b(?:crate::|(?:super::){{{depth}}})(\w+|\{{[^;]*\}})", code):
        outer = re.sub(r"::\{[^{}]*\}", "", names)
        yield from re.findall(r"(?:^|[{,])\s*(\w+)", outer)


def test_the_table_lists_every_module():
    assert set(layers()) == set(modules_by_name().values())


def test_modules_import_only_from_below():
    rows, modules, upward = layers(), modules_by_name(), []
    for path in set(SOURCES.rglob("*.rs")) - {SOURCES / "lib.rs"}:
        own = path.relative_to(SOURCES).parts[0].removesuffix(".rs")
        imported = {modules[name] for name in names_from_root(path)} - {own}
        upward += [f"{path} imports {other}" for other in imported if rows[other] <= rows[own]]
    assert not upward
