"""The references themselves, checked against each other with no mount."""

import csv
import io
import random

import pytest

from support import naive, tables
from support.flights import OTHER_VIEWS, VIEWS, awk


@pytest.fixture(scope="module")
def parsed(flights):
    return naive.Table(flights.data)


@pytest.mark.parametrize(("view", "condition"), (VIEWS | OTHER_VIEWS).items())
def test_the_naive_filter_agrees_with_awk(flights, parsed, view, condition):
    expected = awk(flights.data, condition)
    assert expected.count(b"\n") > 1
    assert parsed.view(view) == expected


def test_the_naive_parser_agrees_with_the_csv_module():
    rng = random.Random(0)
    rows = [
        ["".join(rng.choices('ab,"\n\ré', k=rng.randrange(5))) for _ in "abc"] for _ in range(999)
    ]
    text = io.StringIO()
    csv.writer(text).writerows(rows)
    records = naive.records(text.getvalue(), ",")
    assert [[naive.content(cell) for cell in cells] for cells, _ in records] == rows


@pytest.mark.parametrize("count", [1, 2, 40])
def test_generated_tables_have_the_stated_number_of_blocks(count):
    data, cuts = tables.blocks(count), [0]
    while end := data.find(b"\n", cuts[-1] + tables.BLOCK - 1) + 1:
        cuts.append(end)
    assert len(cuts) == count
    assert len(data) - cuts[-1] > tables.BLOCK // 2
