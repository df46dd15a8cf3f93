"""A slow, plain reference for views.

It covers well-formed UTF-8 tables that have a header, standard quoting, plain numbers and ISO
times. It shares nothing with the product, and test_references.py checks it against awk.
"""

import operator
import re
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from functools import cache
from urllib.parse import unquote

NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
TIME = re.compile(r"\d{4}-\d\d-\d\d([T ]\d\d:\d\d(:\d\d(\.\d+)?)?(Z|[+-]\d\d:\d\d)?)?", re.ASCII)
QUOTED = r"""'[^']*'|"[^"]*\""""
CLAUSE = re.compile(rf"@({QUOTED}|[^=!<>^~]+)(==|!=|<>|<=|>=|=|<|>|\^|~)(.*)", re.DOTALL)


def records(text, delimiter):
    """Yields each record as (its cells as stored, its line end)."""
    cell = re.compile(rf'("(?:[^"]|"")*"|[^{delimiter}\r\n]*)({delimiter}|\r\n|\n|\r|\Z)')
    position, cells = 0, []
    while position < len(text) or cells:
        found = cell.match(text, position)
        position = found.end()
        cells.append(found[1])
        if found[2] != delimiter:
            yield cells, found[2]
            cells = []


def content(cell):
    if len(cell) >= 2 and cell[0] == cell[-1] == '"':
        return cell[1:-1].replace('""', '"')
    return cell.strip(" ")


def as_number(text):
    return Decimal(text) if NUMBER.fullmatch(text) else None


def as_time(text):
    if not TIME.fullmatch(text):
        return None
    time = datetime.fromisoformat(text)
    return time if time.tzinfo else time.replace(tzinfo=UTC)


def plain(word):
    return unquote(word[1:-1] if re.fullmatch(QUOTED, word) else word)


def operand(word, ordered):
    """Returns how to read a cell, and the first and last value that `word` stands for."""
    text = plain(word)
    if not re.fullmatch(QUOTED, word):
        if (number := as_number(text)) is not None and (ordered or not re.match(r"-?0\d", text)):
            return as_number, number, number
        if (time := as_time(text)) is not None:
            whole_day = timedelta(days=1, microseconds=-1) if len(text) == 10 else timedelta()
            return as_time, time, time + whole_day
    return str, text, text


def ordering(sign, word):
    read, first, last = operand(word, ordered=True)
    compare, bound = {
        "<": (operator.lt, first),
        ">=": (operator.ge, first),
        "<=": (operator.le, last),
        ">": (operator.gt, last),
    }[sign]
    return lambda cell: cell != "" and read(cell) is not None and compare(read(cell), bound)


def split(text, separator):
    """Splits at a pattern, but not inside quotes."""
    parts, start = [], 0
    for found in re.finditer(rf"{QUOTED}|({separator})", text):
        if found[1]:
            parts.append(text[start : found.start()])
            start = found.end()
    return [*parts, text[start:]]


def alternative(word):
    ends = split(word, r"\.\.")
    if len(ends) == 2:
        tests = [ordering(sign, end) for sign, end in zip((">=", "<="), ends, strict=True) if end]
        return lambda cell: all(test(cell) for test in tests)
    read, first, last = operand(word, ordered=False)
    return lambda cell: read(cell) is not None and first <= read(cell) <= last


def predicate(sign, value):
    if sign == "^":
        return lambda cell: cell.startswith(plain(value))
    if sign == "~":
        return lambda cell: plain(value) in cell
    if sign in ("<", "<=", ">", ">="):
        return ordering(sign, value)
    alternatives = [alternative(word) for word in split(value, "[+,]")]
    return lambda cell: any(test(cell) for test in alternatives) == (sign in ("=", "=="))


class Table:
    """A parsed table, for several views of the same bytes."""

    def __init__(self, data, delimiter=","):
        self.delimiter = delimiter
        self.header, *self.rows = (r for r in records(data.decode(), delimiter) if r[0] != [""])
        self.names = [content(cell) for cell in self.header[0]]

    def column(self, word):
        name = plain(word)
        return self.names.index(name) if name in self.names else int(name) - 1

    def view(self, path):
        """The bytes of the view `path`, such as `@a==1/@select==b`."""
        header, rows, selected = [self.header], self.rows, None
        for clause in path.split("/"):
            if clause == "@noheader":
                header = []
                continue
            name, sign, value = CLAUSE.fullmatch(clause).groups()
            if name == "select":
                selected = [self.column(word) for word in split(value, "[+,]")]
                continue
            at, keeps = self.column(name), cache(predicate(sign, value))
            rows = [row for row in rows if keeps(content(cell_at(row[0], at)))]
        return "".join(self.line(cells, end, selected) for cells, end in header + rows).encode()

    def line(self, cells, end, selected):
        if selected:
            cells = [cell_at(cells, at) for at in selected]
        return self.delimiter.join(cells) + (end or self.header[1] or "\n")


def cell_at(cells, at):
    return cells[at] if at < len(cells) else ""


def view(data, path, delimiter=","):
    """The bytes that the view `path` shows of a file holding `data`."""
    return Table(data, delimiter).view(path)
