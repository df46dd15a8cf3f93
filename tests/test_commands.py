"""The command line: help, output, exit codes, logs, import and export, generate and demo."""

import csv
import json
import os
import re
import signal
import socket
import stat
import subprocess
from collections import Counter
from datetime import date

import pytest

from support import naive, tables
from support.checks import assert_same, assert_same_tree
from support.command import BINARY, eventually, liahfs, run, shell
from support.mount import mount_points

pytestmark = pytest.mark.embedded
DATA = tables.blocks(4)
CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]")


def failure(*arguments, code=1, **options):
    done = liahfs(*arguments, check=False, **options)
    assert done.returncode == code, done.stderr
    return done.stderr


def on_terminal(*arguments, until=None):
    """What a command writes to a terminal, up to its end or to the text `until`."""
    ours, theirs = os.openpty()
    environment = os.environ | {"TERM": "xterm"}
    with subprocess.Popen([BINARY, *arguments], stdout=theirs, stderr=theirs, env=environment) as p:
        os.close(theirs)
        screen = b""
        with open(ours, "rb", buffering=0) as terminal:
            while not (until and until.encode() in screen):
                try:
                    screen += terminal.read(4096)
                except OSError:
                    break
            p.kill()
    return screen.decode()


def test_every_command_has_examples_that_name_it():
    listing = liahfs("--help").stdout.split("Commands:")[1].split("Options:")[0]
    commands = set(re.findall(r"^  (\w+)", listing, re.M)) - {"help"}
    assert {"mount", "umount", "explain", "import", "fsck", "demo"} < commands
    for command in commands:
        assert f"liahfs {command}" in liahfs(command, "--help").stdout.split("Examples:")[1]


@pytest.mark.parametrize(
    "arguments", ["", "mount", "nonsense", "set . policy", "generate uservisits - --size much"]
)
def test_wrong_usage_exits_with_2(arguments):
    assert "help" in failure(*arguments.split(), code=2)


@pytest.mark.parametrize("command", ["umount", "wait", "get", "status", "explain", "splits"])
def test_a_path_outside_any_mount_is_named(folder, command):
    assert f"{folder} is not in a liahfs mount" in failure(command, folder)


@pytest.mark.parametrize("command", ["fsck", "gc", "export"])
def test_a_mistyped_store_is_not_made(folder, command):
    rest = ["/", folder / "out"] if command == "export" else []
    assert "no volume" in failure(command, folder / "typo", *rest)
    assert os.listdir(folder) == []


def test_restore_makes_nothing_at_a_mistyped_store(folder):
    assert f"{folder}/typo holds no blobs" in failure("restore", folder / "typo")
    assert os.listdir(folder) == []


def test_a_wrong_store_blob_url_or_source_gets_advice_and_makes_nothing(folder):
    (folder / "t.csv").write_bytes(DATA)
    assert "is a file; give a new or empty directory" in failure("init", folder / "t.csv")
    assert "hdfs://" in failure("init", folder / "store", "--blobs", "ftp://x")
    assert os.listdir(folder) == ["t.csv"]
    liahfs("import", folder / "store", folder / "t.csv")
    assert "no view" in failure("export", folder / "store", "@key<5", folder / "out")
    assert not (folder / "out").exists()


def test_the_completions_example_works_in_a_new_home(folder):
    example = liahfs("completions", "--help").stdout.split("Examples:")[1]
    shell(f'HOME=$2; program=$1; liahfs() {{ "$program" "$@"; }}\n{example}', BINARY, folder)
    assert "_liahfs" in (folder / ".local/share/bash-completion/completions/liahfs").read_text()


def test_a_closed_pipe_ends_a_command_quietly():
    script = '{ "$1" generate synthetic --size 100GB - | head -n1; } 2>&1'
    assert shell(script, BINARY) == b"attr1,attr2,attr3,attr4,attr5,attr6\n"


def test_a_full_output_is_an_error():
    assert "No space" in failure("generate", "synthetic", "--size", "1MB", "/dev/full")


def test_paths_are_found_through_links_and_from_inside_a_view(mount, folder):
    mount.put("d/t.csv", DATA, block_size=tables.BLOCK)
    (folder / "link").symlink_to(mount / "d/@key<99")
    with mount.counting() as counts:
        for cwd, path in [(folder, "link/t.csv"), (mount / "d", "../d/./@key<99/t.csv")]:
            files = json.loads(liahfs("explain", path, "--json", cwd=cwd).stdout)["files"]
            assert [len(file["blocks"]) for file in files] == [4]
        assert "t.csv" in liahfs("explain", ".", cwd=mount / "d/@key<99").stdout
    assert counts["blocks_offered"] == 0


def test_reports_escape_names_and_cells(mount):
    name, column = "d\x1b[2J\x9b", "k\x1b]0;x\x07"
    mount.put(f"{name}/t.csv", f"{column},v\n1,a\n2,b\n3,c\n\x1b[H,d\n".encode())
    mount.liahfs("index", mount / name, "1")
    for command, path in [("status", ""), ("get", f"{name}/t.csv"), ("explain", f"{name}/@1>1")]:
        text = mount.liahfs(command, mount / path).stdout
        assert "\\u{1b}" in text and not CONTROL.search(text), text
        assert not CONTROL.search(mount.liahfs(command, mount / path, "--json").stdout)
    assert mount.report("status")["datasets"][0]["path"] == f"/{name}"
    assert not CONTROL.search(failure("index", mount / name, "\x1b[2J"))


def test_bars_show_on_a_terminal_only(mount):
    mount.put("t.csv", DATA, block_size=tables.BLOCK)
    assert mount.liahfs("index", mount, "key").stderr == ""
    assert re.search(r"^  key +4/4 ", mount.liahfs("status", mount).stdout, re.M)
    assert "█" * 20 + " 4/4" in on_terminal("status", mount, "--watch", until="waiting")


def test_watch_in_a_pipe_prints_each_change(mount):
    mount.put("t.csv", DATA, block_size=tables.BLOCK)
    command = [BINARY, "status", mount, "--watch", "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as watch:
        try:
            reports = (json.loads(line)["datasets"][0]["columns"] for line in watch.stdout)
            assert next(reports) == []
            mount.liahfs("index", mount, "key")
            assert any(columns and columns[0]["blocks_indexed"] == 4 for columns in reports)
        finally:
            watch.kill()


def test_splits_in_a_pipe_are_paths_for_xargs(mount):
    mount.put("t.csv", DATA, block_size=tables.BLOCK)
    lines = shell('"$1" splits "$2" | xargs -d "\\n" cat', BINARY, mount / "@key<999")
    assert sorted(lines.splitlines()) == sorted(naive.view(DATA, "@key<999").splitlines())


def test_a_background_mount_logs_to_the_stated_place_and_ends_with_umount(folder):
    point, state = folder / "my, data", {"XDG_STATE_HOME": str(folder / "state")}
    point.mkdir()
    liahfs("mount", "my, store", point.name, "--background", cwd=folder, env=state)
    try:
        pid = json.loads((point / ".liah/stats").read_text())["pid"]
        assert os.readlink(f"/proc/{pid}/cwd") == "/" and os.getsid(pid) == pid
        table = run("findmnt", "-no", "FSTYPE,SOURCE", "--mountpoint", point).stdout
        assert table.split(maxsplit=1) == ["fuse.liahfs", f"{folder}/my, store\n"]
        assert "inside a mount" in failure("umount", point / "pseudo")
    finally:
        liahfs("umount", point)
    log = folder / "state/liahfs/liahfs.log"
    assert log.read_text().endswith(f"{point}: unmounted\n")
    assert stat.S_IMODE(log.stat().st_mode) == 0o600


def test_sigterm_ends_a_mount_that_is_in_use_and_keeps_closed_files(mount):
    (mount / "t.csv").write_bytes(DATA)
    with subprocess.Popen(["cat"], stdin=subprocess.PIPE, cwd=mount):
        mount.daemon.terminate()
        assert mount.reap() == 0
    assert mount_points(mount.path) == []
    assert_same((mount.start() / "t.csv").read_bytes(), DATA)


def test_systemd_is_told_when_the_mount_answers(new_mount, folder):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as listener:
        listener.bind(str(folder / "notify"))
        new_mount(env={"NOTIFY_SOCKET": str(folder / "notify")})
        assert listener.recv(100).strip() == b"READY=1"


@pytest.mark.parametrize(
    ("store", "point", "words"),
    [
        ("store", "missing", "mkdir"),
        ("point/store", "point", "inside the mount point"),
        (".", "point", "inside the store"),
    ],
)
def test_a_wrong_mount_point_is_refused_before_a_store_is_made(folder, store, point, words):
    (folder / "point").mkdir()
    assert words in failure("mount", store, point, "--background", "--log=/dev/null", cwd=folder)
    assert list(folder.rglob("*")) == [folder / "point"]


def test_a_store_in_use_names_its_mount(mount, folder):
    assert f"liahfs umount {mount}" in failure("export", mount.store, "/", folder / "out")


@pytest.fixture
def source(folder):
    """A tree with one of everything that a copy has to keep."""
    root = folder / "source"
    (root / "deep/er").mkdir(parents=True)
    (root / "deep/t.csv").write_bytes(DATA)
    (root / "empty").touch()
    (root / os.fsdecode(b"caf\xe9\n")).write_bytes(os.urandom(3_000_000))
    with (root / "sparse").open("wb") as file:
        file.seek(5 << 20)
        file.write(b"middle")
        file.truncate(9 << 20)
    os.link(root / "deep/t.csv", root / "twin.csv")
    os.symlink("../nowhere", root / "deep/link")
    os.mkfifo(root / "fifo")
    os.setxattr(root / "empty", "user.note", b"\0kept")
    os.setxattr(root, "user.liah.block_size", b"64KiB")
    if os.geteuid() == 0:
        os.chown(root / "empty", 12, 34)
    (root / "empty").chmod(0o4751)
    (root / "deep/er").chmod(0o500)
    for number, path in enumerate(sorted(root.rglob("*"))):
        os.utime(path, ns=(0, number * 10**17 - 123_456_789), follow_symlinks=False)
    return root


def assert_faithful(copy, source):
    assert_same_tree(copy, source)
    for path in [source, *source.rglob("*")]:
        ours, theirs = (copy / path.relative_to(source)).lstat(), path.lstat()
        for field in ("st_mtime_ns", "st_uid", "st_gid"):
            assert getattr(ours, field) == getattr(theirs, field), (path, field)
    assert (copy / "twin.csv").samefile(copy / "deep/t.csv")
    assert os.getxattr(copy / "empty", "user.note") == b"\0kept"


def test_import_and_export_keep_everything(source, folder, new_mount):
    store = folder / "store"
    for _ in ("new", "over the first copy"):
        assert liahfs("import", store, source).stderr == ""
        assert liahfs("export", store, "/", folder / "out").stderr == ""
        assert_faithful(folder / "out/source", source)
    assert (folder / "out/source/sparse").stat().st_blocks * 512 < 3 << 20
    mount = new_mount(store=store)
    assert_faithful(mount / "source", source)
    assert mount.accesses("source/deep/@key<99") == {"scan": 4}


@pytest.mark.parametrize(
    ("src", "dest", "path"),
    [
        ("d/t.csv", "/", "t.csv"),
        ("d/t.csv", "a/b.csv", "a/b.csv"),
        ("d/t.csv", "/a/", "a/t.csv"),
        ("d/", "/", "d/t.csv"),
        ("d", "/../new", "new/t.csv"),
        ("d/.", "/", "t.csv"),
        (".", "/", "d/t.csv"),
    ],
)
def test_import_places_files_as_cp_does(folder, src, dest, path):
    (folder / "d").mkdir()
    (folder / "d/t.csv").write_bytes(DATA)
    assert "imported 1 file," in liahfs("import", "store", src, dest, cwd=folder).stdout
    liahfs("export", "store", path, "back.csv", cwd=folder)
    assert_same((folder / "back.csv").read_bytes(), DATA)


def test_import_names_what_it_cannot_copy_and_copies_the_rest(folder):
    (folder / "d").mkdir()
    for name in ("@a==1", "good"):
        (folder / "d" / name).write_text("text")
    assert "@a==1" in failure("import", folder / "store", folder / "d")
    liahfs("export", folder / "store", "d", folder / "out")
    assert os.listdir(folder / "out") == ["good"]


def test_export_of_a_damaged_file_keeps_the_old_copy_and_copies_the_rest(source, folder):
    liahfs("import", folder / "store", source)
    for blob in (folder / "store/blobs/data").rglob("*.raw"):
        if blob.stat().st_size > 2_000_000:
            blob.unlink()
    old = folder / "out/source" / os.fsdecode(b"caf\xe9\n")
    old.parent.mkdir(parents=True)
    old.write_text("an earlier copy")
    assert "could not be copied" in failure("export", folder / "store", "source", folder / "out")
    assert old.read_text() == "an earlier copy"
    assert sorted(os.listdir(old.parent)) == sorted(os.listdir(source))
    assert_same((folder / "out/source/twin.csv").read_bytes(), DATA)


def test_export_of_everything_leaves_an_existing_directory_its_mode(source, folder):
    liahfs("import", folder / "store", source)
    (folder / "out").mkdir()
    (folder / "out").chmod(0o1777)
    liahfs("export", folder / "store", "/", folder / "out")
    assert stat.S_IMODE((folder / "out").stat().st_mode) == 0o1777
    assert_faithful(folder / "out/source", source)


def test_export_never_writes_through_a_link_in_its_way(source, folder):
    liahfs("import", folder / "store", source)
    (folder / "elsewhere").mkdir()
    (folder / "out/source").mkdir(parents=True)
    (folder / "out/source/deep").symlink_to(folder / "elsewhere")
    (folder / "out/source/empty").symlink_to(folder / "elsewhere/file")
    assert "in the way" in failure("export", folder / "store", "source", folder / "out")
    assert os.listdir(folder / "elsewhere") == []


def generate(dataset, size, *flags, **options):
    return liahfs("generate", dataset, "--size", size, *flags, "-", **options).stdout


def test_generated_rows_depend_on_the_seed_alone():
    text = generate("uservisits", "3MB", "--seed=1")
    assert len(text) - len(text.splitlines()[-1]) - 1 < 3_000_000 <= len(text)
    one_thread = {"RAYON_NUM_THREADS": "1"}
    assert generate("uservisits", "12MB", "--seed=1", env=one_thread).startswith(text)
    assert not set(generate("uservisits", "1MB", "--seed=2").split("\n")[1:-1]) & {
        *text.split("\n")
    }


def test_uservisits_has_the_papers_shape():
    rows = list(csv.DictReader(generate("uservisits", "14MB").splitlines()))
    assert 95_000 < len(rows) < 105_000
    assert all(len(row) == 9 and date.fromisoformat(row["visitDate"]) for row in rows)
    starts = Counter(row["searchWord"][:3] for row in rows)
    assert len(starts) == 500 and all(130 < count < 280 for count in starts.values())
    assert any(row["countryCode"] == "DEU" for row in rows)


def test_synthetic_repeats_its_first_attribute_exponentially():
    rows = list(csv.DictReader(generate("synthetic", "5MB").splitlines()))
    counts = Counter(int(row["attr1"]) for row in rows)
    assert 9 < counts[10] / counts[9] < 11 and 8 < counts[9] / counts[8] < 12


def demo(folder, *arguments, **options):
    """The demo's output. It must leave nothing behind."""
    (folder / "tmp").mkdir()
    done = liahfs("demo", *arguments, env={"TMPDIR": str(folder / "tmp")}, **options)
    assert os.listdir(folder / "tmp") == []
    return done


def jobs(output):
    return re.findall(r"^  (@.*)/\S+ +(\d+) +[\d.]+ ms  (\d+)/(\d+)$", output, re.M)


def test_the_demo_completes_an_index_in_four_filters(folder):
    shown = jobs(demo(folder, "--size=8MiB").stdout)
    assert [f"{done}/{total}" for *_, done, total in shown] == "2/8 4/8 6/8 8/8 8/8 8/8".split()
    text = generate("uservisits", "8MiB").encode()
    for clause, lines, *_ in shown:
        assert int(lines) == naive.view(text, clause).count(b"\n") > 50


@pytest.mark.parametrize(
    ("text", "flags"),
    [
        (DATA, []),
        (DATA, ["--column=country"]),
        (b"a b;c\r\n" + b"".join(b'"x/%d; y\'s";0,5\r\n' % n for n in range(9)), []),
        (b"".join(b'{"a": {"b": "v%d"}, "c": null}\n' % n for n in range(9)), []),
        ("name\tn\n" + "".join(f"é{n}\t1\n" for n in range(9)), []),
        (b"".join(b"%d\t7\n" % n for n in range(9)), []),
    ],
    ids=["csv", "column", "quoted", "json", "utf-16", "no header"],
)
def test_the_demo_finds_rows_in_a_table_of_the_users(folder, text, flags):
    (folder / "_own").write_bytes(text.encode("utf-16") if isinstance(text, str) else text)
    shown = jobs(demo(folder, folder / "_own", *flags).stdout)
    least = 1 if text[:1] in (b"{", b"0") else 2
    assert len(shown) == 6 and all(int(lines) >= least for _, lines, *_ in shown)
    assert int(shown[-1][2]) > 0


LOG_LINE = '10.0.0.1 - - [31/Jan/2024:10:{0:02}:00 +0100] "GET /a HTTP/1.1" 200 5 "-" "x"\n'


@pytest.mark.parametrize(
    ("head", "row", "period", "column"),
    [
        ("id,name\n", "{1},n{0}\n", 999, "name"),
        ("price, net;place\n", "{0};Bonn\n", 999, "1"),
        ("x,x\n", "a,{0}\n", 999, "2"),
        ("", LOG_LINE, 60, "time"),
    ],
    ids=["rising ids", "comma in a name", "one name twice", "access log"],
)
def test_the_demo_picks_a_column_whose_index_grows_whole(folder, head, row, period, column):
    rows = (row.format(n * 7 % period, n) for n in range(60_000))
    (folder / "own").write_text(head + "".join(rows))
    shown = jobs(demo(folder, folder / "own").stdout)
    assert all(clause.startswith(f"@{column}==") and int(lines) > 1 for clause, lines, *_ in shown)
    assert shown[-1][2] == shown[-1][3]


@pytest.mark.parametrize(
    ("text", "flags", "words"),
    [
        (bytes(range(256)) * 99, [], "not a text table"),
        (b"", [], "is empty"),
        (b"name,n\na,1\n", ["--column=nme"], 'did you mean "name"'),
    ],
    ids=["binary", "empty", "mistyped column"],
)
def test_the_demo_says_what_is_wrong_with_a_file(folder, text, flags, words):
    (folder / "own").write_bytes(text)
    done = demo(folder, folder / "own", *flags, check=False)
    assert done.returncode == 1 and f"{folder}/own: " in done.stderr and words in done.stderr


def test_ctrl_c_makes_the_demo_clean_up(folder):
    environment = os.environ | {"TMPDIR": str(folder)}
    with subprocess.Popen([BINARY, "demo", "--size=20GB"], env=environment) as running:
        eventually(lambda: list(folder.glob("*/data/visits.csv")), "the demo writes")
        running.send_signal(signal.SIGINT)
    assert running.returncode == 130
    assert os.listdir(folder) == []
