"""Random operations on a mount and on a plain directory must have the same results."""

import os
import random
import re

import pytest

from support import naive, tables
from support.checks import assert_same, assert_same_tree

DIRECTORIES = ["a", "b", "a/c"]
ONE_ROW = tables.HEADER + tables.rows(1)


class Model:
    """Files named *.csv stay well-formed tables, for the naive filter; *.bin hold anything."""

    def __init__(self, mount, plain, rng):
        self.mount, self.rng = mount, rng
        self.real, self.plain = mount / "model", plain / "model"
        self.both(lambda root: (root / "a").mkdir(parents=True))

    def both(self, operation):
        def outcome(root):
            try:
                return operation(root)
            except OSError as error:
                return os.strerror(error.errno)

        assert outcome(self.real) == outcome(self.plain)

    def name(self, suffix):
        return f"{self.rng.choice(['.', *DIRECTORIES])}/{self.rng.choice('xyz')}{suffix}"

    def existing(self, suffix=""):
        """A file, made first if there is none."""
        if not any(self.plain.rglob(f"*.{suffix or '*'}")):
            self.both(lambda root: (root / f"x.{suffix or 'csv'}").write_bytes(ONE_ROW))
        found = sorted(self.plain.rglob(f"*.{suffix or '*'}"))
        return self.rng.choice(found).relative_to(self.plain)

    def rows(self):
        return tables.rows(self.rng.choice([1, 30, 1100, 2500]), self.rng.random())

    def write_at(self, name, offset, data):
        def write(root):
            with (root / name).open("r+b") as file:
                file.seek(offset)
                file.write(data)

        self.both(write)

    def do_create_table(self):
        name, data = self.name(".csv"), tables.HEADER + self.rows()
        self.both(lambda root: (root / name).write_bytes(data))

    def do_append_rows(self):
        """In two writes, cut anywhere, sometimes with sealing in between."""
        name, data = self.existing("csv"), self.rows()
        cut = self.rng.randrange(len(data))
        self.write_at(name, (self.plain / name).stat().st_size, data[:cut])
        if self.rng.random() < 0.3:
            self.mount.wait()
        self.write_at(name, (self.plain / name).stat().st_size, data[cut:])

    def do_edit_cells(self):
        name = self.existing("csv")
        data = (self.plain / name).read_bytes()
        start = self.rng.randrange(len(data))
        part = data[start : start + self.rng.choice([200, 100_000])]
        edited = re.sub(rb",\d(\d\d\d),", rb",%d\1," % self.rng.randrange(1, 10), part)
        self.write_at(name, start, edited)

    def do_drop_last_rows(self):
        name = self.existing("csv")
        data = (self.plain / name).read_bytes()
        end = data.index(b"\n", self.rng.randrange(len(tables.HEADER), len(data))) + 1
        self.both(lambda root: os.truncate(root / name, end))

    def do_write_anything(self):
        data = self.rng.choice([self.rows(), self.rng.randbytes(self.rng.randrange(90_000))])
        self.write_at(self.existing("bin"), self.rng.randrange(250_000), data)

    def do_truncate(self):
        name, size = self.existing("bin"), self.rng.randrange(300_000)
        self.both(lambda root: os.truncate(root / name, size))

    def do_rename_or_link(self):
        name, call = self.existing(), self.rng.choice([os.rename, os.link])
        target = self.name(name.suffix)
        self.both(lambda root: call(root / name, root / target))

    def do_unlink(self):
        name = self.name(self.rng.choice([".csv", ".bin"]))
        self.both(lambda root: (root / name).unlink())

    def do_change_directories(self):
        one, other = self.rng.sample(DIRECTORIES, 2)
        self.both(
            self.rng.choice(
                [
                    lambda root: (root / one).mkdir(),
                    lambda root: (root / one).rmdir(),
                    lambda root: os.rename(root / one, root / other),
                ]
            )
        )

    def do_chmod(self):
        name, mode = self.existing(), self.rng.choice([0o600, 0o644, 0o755])
        self.both(lambda root: (root / name).chmod(mode))

    def do_read(self):
        name = self.existing()
        assert_same((self.real / name).read_bytes(), (self.plain / name).read_bytes(), name)
        self.both(lambda root: ((root / name).stat().st_size, (root / name).stat().st_nlink))

    def do_read_view(self):
        name, low = self.existing("csv"), self.rng.randrange(9000)
        view = self.rng.choice(
            [
                f"@key=={low}..{low + 300}",
                f"@key=={low}..{low + 300}/@select==day+id",
                f"@other>{low}/@country==AK+BL+CM",
                f"@day==2024-05-0{low % 9 + 1}",
                f"@id<{low // 4}",
            ]
        )
        expected = naive.view((self.plain / name).read_bytes(), view)
        assert_same((self.real / view / name).read_bytes(), expected, f"{view}/{name}")

    def do_wait(self):
        self.mount.wait()

    def do_index(self):
        drop = self.rng.choice([[], [], ["--drop"]])
        self.mount.set(index_budget="1GiB")
        column = self.rng.choice(["key", "country"])
        self.mount.liahfs("index", self.real / self.existing("csv"), column, *drop)

    def do_remove_replica(self):
        self.mount.wait()
        share = self.rng.random()
        if replicas := self.mount.replicas():
            replicas[int(share * len(replicas))].unlink()

    def do_change_setting(self):
        key, values = self.rng.choice(
            [
                ("policy", ["eager", "fixed", "off"]),
                ("offer_rate", [0.25, 1]),
                ("projection", ["lazy", "invisible"]),
                ("block_size", ["64KiB", "100KiB"]),
                ("index_budget", ["100KiB", "1GiB"]),
                ("index_on_write", ["key", "day,other"]),
            ]
        )
        self.mount.set(**{key: self.rng.choice(values)})

    def do_remount(self):
        self.mount.remount()
        assert_same_tree(self.real, self.plain)


WEIGHTS = {name: 3 for name in vars(Model) if name.startswith("do_")}
WEIGHTS |= {"do_read_view": 16, "do_append_rows": 6, "do_read": 6, "do_remount": 1}


@pytest.mark.parametrize("number", range(4))
def test_random_operations_match_a_plain_directory(mount, folder, seed, long, number):
    rng = random.Random(seed + number)
    mount.set(block_size=tables.BLOCK)
    model = Model(mount, folder, rng)
    for step in range(5000 if long else 300):
        (operation,) = rng.choices(list(WEIGHTS), list(WEIGHTS.values()))
        print(step, operation)
        getattr(model, operation)()
    model.do_remount()
