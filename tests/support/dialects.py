"""Tables written in random dialects. Each row keeps its values, so no parser gives the answers."""

import json
from dataclasses import dataclass
from datetime import date, timedelta
from decimal import Decimal
from urllib.parse import quote

NAMES = ["id", "note", "price", "day", "city"]
CITIES = ["Köln", "Zürich", "Oslo", "São Paulo", "NA", ""]
DATES = ["%Y-%m-%d", "%Y/%m/%d", "%d.%m.%Y", "%d/%m/%Y", "%m/%d/%y", "%d %b %Y", "%b %d, %Y"]
FIRST_DAY = date(2023, 1, 1)


@dataclass
class Row:
    id: int
    note: str
    price: Decimal | None
    day: date
    city: str
    #: The cells as written, and the whole row with its line end.
    cells: tuple = ()
    text: str = ""


def random_row(rng, number, pieces):
    note = "".join(rng.choices(pieces, k=rng.randrange(6)))
    price = Decimal(rng.randrange(-50_000, 500_000)) / 100 if rng.random() < 0.95 else None
    day = FIRST_DAY + timedelta(rng.randrange(700))
    return Row(number, f"n{note}z", price, day, rng.choice(CITIES))


def views(rng, rows):
    """Pairs of a path and the test that a row must pass."""
    low = Decimal(rng.randrange(-500, 4000)) + Decimal("0.25")
    day = FIRST_DAY + timedelta(rng.randrange(700))
    week = day + timedelta(6)
    note, last = rng.choice(rows).note, rows[-1].id
    return [
        ("@city==Köln+NA", lambda row: row.city in ("Köln", "NA")),
        ("@city<>Oslo/@price==", lambda row: row.city != "Oslo" and row.price is None),
        (
            f"@price=={low}..{low + 99}",
            lambda row: row.price is not None and 0 <= row.price - low <= 99,
        ),
        (f"@day=={day}..{week}", lambda row: day <= row.day <= week),
        (f"@note=={quote(note, safe='')}", lambda row: row.note == note),
        ("@note~%22", lambda row: '"' in row.note),
        (f"@id>{last - 40}", lambda row: row.id > last - 40),
    ]


class Delimited:
    """One way to save a table."""

    def __init__(self, rng):
        self.rng = rng
        self.delimiter = rng.choice(",,\t;|\x01")
        self.backslash = rng.random() < 0.3
        self.quote_all = rng.random() < 0.3
        self.line_ends = rng.choice([["\n"], ["\r\n"], ["\r"], ["\n", "\r\n", "\r"]])
        self.encoding, self.bom = rng.choice(
            [
                ("utf-8", ""),
                ("utf-8", "\ufeff"),
                ("cp1252", ""),
                ("utf-16-le", "\ufeff"),
                ("utf-16-be", "\ufeff"),
            ]
        )
        self.decimal_comma = rng.random() < 0.4
        self.thousands = rng.random() < 0.4
        self.date = rng.choice(DATES)
        self.titles = rng.choice([[], [], ["Sales report", ""], ["# exported, today", "# v2"]])
        self.pieces = ["a", "long words ", "é€", '"', "\n", "\r\n", "\\", self.delimiter]
        self.pieces += [] if self.encoding == "cp1252" else ["😀"]
        self.header = self.line(map(self.cell, NAMES))
        self.head = self.bom + "".join(self.line([title]) for title in self.titles) + self.header

    def __repr__(self):
        return repr({key: value for key, value in vars(self).items() if key != "rng"})

    def cell(self, text):
        if not self.quote_all and not any(c in text for c in self.delimiter + '"\r\n'):
            return text
        if self.backslash:
            return '"' + text.replace("\\", "\\\\").replace('"', '\\"') + '"'
        return '"' + text.replace('"', '""') + '"'

    def line(self, cells):
        return self.delimiter.join(cells) + self.rng.choice(self.line_ends)

    def number(self, value):
        text = "" if value is None else format(value, ",.2f" if self.thousands else ".2f")
        return text.translate(str.maketrans(".,", ",.")) if self.decimal_comma else text

    def row(self, number):
        row = random_row(self.rng, number, self.pieces)
        texts = [
            str(row.id),
            row.note,
            self.number(row.price),
            row.day.strftime(self.date),
            row.city,
        ]
        row.cells = tuple(map(self.cell, texts))
        ragged = self.rng.random() < 0.05
        row.text = self.line(
            (row.cells + ("extra",) if row.city else row.cells[:-1]) if ragged else row.cells
        )
        return row

    def view(self, rows):
        return (self.bom + self.header + "".join(row.text for row in rows)).encode(self.encoding)


class JsonLines:
    """Objects whose keys come in any order, among other keys."""

    head, encoding = "", "utf-8"

    def __init__(self, rng):
        self.rng = rng
        self.style = {
            "ensure_ascii": rng.random() < 0.5,
            "separators": rng.choice([(",", ":"), (", ", ": ")]),
        }

    def row(self, number):
        row = random_row(self.rng, number, ["a", "long words ", "é😀", '"', "\n", "\\", "}", ","])
        members = [("id", row.id), ("note", row.note), ("day", str(row.day)), ("city", row.city)]
        if row.price is not None or self.rng.random() < 0.5:
            members.append(("price", None if row.price is None else float(row.price)))
        if self.rng.random() < 0.2:
            members.append((f"x{self.rng.randrange(30)}", {"city": "Köln", "list": [{"id": 1}]}))
            self.rng.shuffle(members)
        row.text = json.dumps(dict(members), **self.style) + "\n"
        return row

    def view(self, rows):
        return "".join(row.text for row in rows).encode()
