"""Views as directories and as real files."""

import errno
import os
import random
import stat

import pytest

from support import naive, tables
from support.checks import assert_same, fails_with
from support.command import run, shell

SMALL = b"city,country,age\nBonn,DE,9\nLyon,FR,20\nKiel,DE,100\n"
GERMAN = b"city,country,age\nBonn,DE,9\nKiel,DE,100\n"


@pytest.fixture
def small(directory):
    (directory / "t.csv").write_bytes(SMALL)
    return directory


@pytest.fixture
def large(module_mount, directory):
    module_mount.put(directory / "t.csv", tables.blocks(12), block_size=tables.BLOCK)
    return directory


@pytest.mark.parametrize("view", ["@key<5000", "@key==7", "@key>=0", "@select==note+id/@key<900"])
def test_the_first_stat_gives_the_exact_size(large, view):
    status = (large / view / "t.csv").stat()
    assert status.st_size == len(naive.view(tables.blocks(12), view))
    assert status.st_blocks * 512 >= status.st_size
    assert stat.S_ISREG(status.st_mode)


@pytest.mark.parametrize("flags", [0, os.O_DIRECT], ids=["cached", "direct"])
def test_any_offset_can_be_read_in_any_order(large, flags):
    expected, rng = naive.view(tables.blocks(12), "@key<7000"), random.Random(1)
    with open(os.open(large / "@key<7000/t.csv", os.O_RDONLY | flags), "rb") as file:
        for _ in range(200):
            offset, length = rng.randrange(len(expected) + 99), rng.choice([1, 77, 4096, 200_000])
            assert_same(os.pread(file.fileno(), length, offset), expected[offset:][:length])


def test_a_view_mirrors_tables_and_directories_only(small):
    (small / "dt=2024-01-01/deep").mkdir(parents=True)
    (small / "dt=2024-01-01/deep/part-00000").write_bytes(SMALL)
    for name, data in {
        "_SUCCESS": b"",
        "_hidden.csv": SMALL,
        ".hidden.csv": SMALL,
        "empty.csv": b"",
        "binary.csv": random.Random(0).randbytes(5000),
    }.items():
        (small / name).write_bytes(data)
        with fails_with(errno.ENOENT):
            (small / "@country==DE" / name).stat()
    assert sorted(os.listdir(small / "@country==DE")) == ["dt=2024-01-01", "t.csv"]
    assert (small / "@country==DE/dt=2024-01-01/deep/part-00000").read_bytes() == GERMAN


def test_checksum_files_that_hadoop_looks_for_are_absent(small):
    (small / ".t.csv.crc").write_bytes(b"crc\0")
    with fails_with(errno.ENOENT):
        (small / "@country==DE/.t.csv.crc").read_bytes()


def test_a_view_of_the_root_leaves_out_pseudo(mount):
    mount.put("a/t.csv", SMALL)
    assert mount.job("@country==DE/a/t.csv")[0] == GERMAN
    assert mount.replicas()
    assert os.listdir(mount / "@country==DE") == ["a"]


def test_views_and_the_control_directory_appear_in_no_listing(module_mount, small):
    assert (small / "@country==DE/t.csv").read_bytes() == GERMAN
    assert os.listdir(small) == ["t.csv"]
    assert ".liah" not in os.listdir(module_mount)
    run("rm", "-r", small)
    assert not small.exists()


def test_listing_a_view_reads_no_block(module_mount, large):
    with module_mount.counting() as counts:
        assert os.listdir(large / "@key<100") == ["t.csv"]
    assert counts["blocks_scanned"] == counts["blocks_index_scanned"] == 0


@pytest.mark.parametrize(
    "change",
    [
        lambda view: (view / "t.csv").write_bytes(b"x"),
        lambda view: (view / "t.csv").open("ab"),
        lambda view: (view / "new.csv").touch(),
        lambda view: (view / "t.csv").unlink(),
        lambda view: (view / "t.csv").chmod(0o600),
        lambda view: (view / "t.csv").rename(view / "u.csv"),
        lambda view: (view / "t.csv").rename(view.parent / "u.csv"),
        lambda view: (view / "sub").mkdir(),
        lambda view: os.truncate(view / "t.csv", 0),
        lambda view: os.link(view / "t.csv", view.parent / "u.csv"),
        lambda view: os.setxattr(view / "t.csv", "user.a", b"b"),
    ],
    ids="write append create unlink chmod rename move mkdir truncate link xattr".split(),
)
def test_a_view_is_read_only(small, change):
    with fails_with(errno.EROFS, errno.EACCES, errno.EPERM, errno.EXDEV):
        change(small / "@country==DE")
    assert os.listdir(small) == ["t.csv"]
    assert (small / "t.csv").read_bytes() == SMALL


@pytest.mark.parametrize("name", ["@types", "dt=2024-01-01", "@", "a@b==c", "@eaDir"])
def test_ordinary_names_stay_ordinary(directory, name):
    (directory / name).mkdir()
    (directory / name / "t.csv").write_bytes(SMALL)
    assert os.listdir(directory) == [name]
    assert (directory / name / "@country==DE/t.csv").read_bytes() == GERMAN


@pytest.mark.parametrize("name", ["@country==DE", "@missing==1", "@noheader"])
def test_a_name_that_is_a_clause_cannot_be_created(small, name):
    for create in (os.mkdir, os.mknod, lambda to: os.rename(small / "t.csv", to)):
        with fails_with(errno.EINVAL, errno.EEXIST, errno.EISDIR):
            create(small / name)
    assert os.listdir(small) == ["t.csv"]


@pytest.mark.parametrize("clause", ["@age=>5", "@age==5..x"])
def test_a_malformed_clause_is_explained(module_mount, small, clause):
    with fails_with(errno.EINVAL):
        os.listdir(small / clause)
    assert clause in module_mount.errors().splitlines()[-1]


def test_an_unknown_column_is_refused_with_the_nearest_name(module_mount, directory):
    (directory / "a/b").mkdir(parents=True)
    (directory / "a/b/t.csv").write_bytes(SMALL)
    with fails_with(errno.EINVAL):
        os.listdir(directory / "@contry==DE")
    message = module_mount.errors().splitlines()[-1]
    assert "contry" in message and "country" in message


def test_a_file_without_the_column_is_left_out_with_a_warning(module_mount, small):
    (small / "prices.csv").write_bytes(b"item,price\ntea,3\n")
    assert os.listdir(small / "@country==DE") == ["t.csv"]
    assert "prices.csv" in module_mount.errors()
    (left_out,) = module_mount.report("explain", small / "@country==DE")["left_out"]
    assert left_out["path"].endswith("/prices.csv") and "country" in left_out["reason"]


def test_a_file_that_cannot_be_computed_is_listed_and_fails_on_open(module_mount, directory):
    (directory / "good.csv").write_bytes(b"item,price\ntea,3\njam,12\n")
    (directory / "bad.csv").write_bytes(b"item,price\ntea,$3\njam,$12\n")
    view = directory / "@price>5"
    assert sorted(os.listdir(view)) == ["bad.csv", "good.csv"]
    assert (view / "bad.csv").stat().st_size > 0
    with fails_with(errno.EINVAL):
        (view / "bad.csv").read_bytes()
    assert "$3" in module_mount.errors()
    assert (view / "good.csv").read_bytes() == b"item,price\njam,12\n"


@pytest.mark.parametrize("change", ["append", "overwrite", "replace", "delete"])
def test_an_open_view_is_a_snapshot(module_mount, large, change):
    old, view = tables.blocks(12), large / "@key<8000/t.csv"
    new = old + tables.rows(99) if change == "append" else tables.blocks(3, seed=1)
    with view.open("rb", buffering=0) as snapshot:
        start = snapshot.read(100)
        if change == "append":
            with (large / "t.csv").open("ab") as file:
                file.write(new[len(old) :])
        elif change == "overwrite":
            (large / "t.csv").write_bytes(new)
        elif change == "replace":
            (large / "new").write_bytes(new)
            (large / "new").rename(large / "t.csv")
        else:
            (large / "t.csv").unlink()
        if change == "delete":
            assert not view.exists()
        else:
            assert_same(view.read_bytes(), naive.view(new, "@key<8000"), "the next open")
        module_mount.wait()
        assert_same(start + snapshot.read(), naive.view(old, "@key<8000"), "the snapshot")


def test_an_edit_of_the_same_size_and_time_shows_at_once(small):
    before = (small / "t.csv").stat()
    assert (small / "@country==DE/t.csv").read_bytes() == GERMAN
    (small / "t.csv").write_bytes(SMALL.replace(b"Bonn", b"Jena"))
    os.utime(small / "t.csv", ns=(before.st_atime_ns, before.st_mtime_ns))
    assert (small / "@country==DE/t.csv").read_bytes() == GERMAN.replace(b"Bonn", b"Jena")


def test_new_and_renamed_files_show_at_once(small):
    view = small / "@country==DE"
    assert not (view / "u.csv").exists()
    (small / "u.csv").write_bytes(SMALL)
    assert (view / "u.csv").read_bytes() == GERMAN
    (small / "t.csv").rename(small / "v.csv")
    assert sorted(os.listdir(view)) == ["u.csv", "v.csv"]
    assert not (view / "t.csv").exists()


def test_a_setting_changes_a_view_at_once(module_mount, directory):
    module_mount.put(directory / "t.csv", b"d,n\n03/02/2024,1\n02/03/2024,2\n", date_order="dmy")
    view = directory / "@d==2024-02-03/@noheader/t.csv"
    for _ in range(2):
        assert module_mount.job(view)[0] == b"03/02/2024,1\n"
    module_mount.set(directory, date_order="mdy")
    assert view.read_bytes() == b"02/03/2024,2\n"


def test_tab_separated_files_have_views(module_mount, directory):
    data = tables.blocks(3).replace(b",", b"\t")
    module_mount.put(directory / "t", data, block_size=tables.BLOCK)
    view = "@country==AK+BL/@select==day+id"
    assert_same((directory / view / "t").read_bytes(), naive.view(data, view, "\t"))


def test_a_view_can_be_the_working_directory(small):
    assert shell('cd "$1/@country==DE" && cat t.csv @age==10../*.csv', small) == (
        GERMAN + b"city,country,age\nKiel,DE,100\n"
    )


def test_blocks_are_skipped_by_minimum_and_maximum(module_mount, large):
    got, counts = module_mount.job(large / "@id==1500..1510/t.csv")
    assert got == naive.view(tables.blocks(12), "@id==1500..1510")
    assert (counts["blocks_skipped"], counts["blocks_scanned"]) == (11, 1)


def test_a_scan_reads_only_the_columns_it_needs(mount):
    mount.put("t.csv", tables.blocks(4, block_size=1 << 20), block_size="1MiB", policy="off")
    narrow = mount.remount().job("@key<5000/@select==key/t.csv")[1]["bytes_read"]
    whole = mount.remount().job("@key<5000/t.csv")[1]["bytes_read"]
    assert 0 < narrow < whole / 3
