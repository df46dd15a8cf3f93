"""The README's examples, as written, in a new home directory."""

import re

import pytest

from support.command import BINARY, REPOSITORY, run
from support.mount import mount_points

README = (REPOSITORY / "README.md").read_text()
BLOCKS = re.findall(r"^```sh\n(.*?)^```", README, re.MULTILINE | re.DOTALL)


@pytest.mark.embedded
def test_the_walk_through_runs_and_shows_what_it_says(folder, new_mount):
    script = "".join(block for block in BLOCKS if "liahfs mount" in block)
    (folder / "bin").mkdir()
    (folder / "bin/liahfs").symlink_to(BINARY)
    script = f'PATH="{folder}/bin:$PATH"\n' + script
    home = {"HOME": str(folder), "XDG_STATE_HOME": str(folder)}
    output = run("bash", "-euc", script, cwd=folder, env=home).stdout
    assert mount_points(folder) == []

    (table,) = new_mount(store=folder / "store").path.glob("visits/*.csv")
    header, *rows = (line.split(",") for line in table.read_text().splitlines())
    country, revenue = header.index("countryCode"), header.index("adRevenue")
    german = sum(row[country] == "DEU" for row in rows)
    first = next(row for row in rows if 100 <= float(row[revenue]) <= 200)
    assert german and f"\n{german + 1} " in output
    assert f"sourceIP,adRevenue\n{first[0]},{first[revenue]}\n" in output
    assert "countryCode.parquet" in output and "index scan" in output
