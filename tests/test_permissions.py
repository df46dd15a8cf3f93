"""With --allow-other, no user learns anything of a file that they could not read."""

import os
import shutil

import pytest

from support import naive, tables
from support.command import BINARY, run
from support.store import blobs

OWNER, STRANGER, TEAM = 61001, 61002, 61003
SECRET = b"hushcolumn,n\nhushcell,1\nother,2\n"
PUBLIC = b"name,n\nopen,1\nother,2\n"


@pytest.fixture(scope="module")
def binary(module_folder):
    """A copy that other users can run."""
    return shutil.copy(BINARY, module_folder)


def as_user(uid, *command, groups=(), check=False):
    return run(*command, user=uid, group=uid, extra_groups=list(groups), check=check, cwd="/")


def said(done):
    return done.stdout + done.stderr


def place(mount, path, data, mode):
    file = mount.put(path, data)
    os.chown(file, OWNER, TEAM)
    file.chmod(mode)
    return file


@pytest.fixture
def shared(new_mount):
    """`d` holds a public table, a private one, and a readable one in a private directory."""
    mount = new_mount("--allow-other")
    mount.set(offer_rate=1)
    place(mount, "d/public.csv", PUBLIC, 0o644)
    place(mount, "d/closed.csv", SECRET, 0o640)
    place(mount, "d/private/hushname.csv", SECRET, 0o644)
    for name, mode in (("d", 0o755), ("d/private", 0o700)):
        os.chown(mount / name, OWNER, TEAM)
        (mount / name).chmod(mode)
    for path in (
        "@n==1/public.csv",
        "@hushcolumn==hushcell/closed.csv",
        "@hushcolumn==hushcell/private/hushname.csv",
    ):
        as_user(OWNER, "cat", mount / "d" / path, check=True)
    mount.wait()
    assert len(mount.replicas()) == 3
    return mount


@pytest.mark.parametrize(
    "path",
    [
        "d/@n==1/closed.csv",
        "d/@n==1/private/hushname.csv",
        "@n==1/d/private/hushname.csv",
        "d/private/@n==1/hushname.csv",
    ],
)
def test_a_view_needs_the_right_to_read_its_source(shared, path):
    assert as_user(OWNER, "cat", shared / path).stdout == "hushcolumn,n\nhushcell,1\n"
    done = as_user(STRANGER, "cat", shared / path)
    assert done.returncode != 0 and done.stdout == ""
    assert as_user(STRANGER, "cat", shared / "d/@n==1/public.csv").stdout == "name,n\nopen,1\n"


def test_a_supplementary_group_gives_that_right(shared):
    done = as_user(STRANGER, "cat", shared / "d/@n==1/closed.csv", groups=[TEAM])
    assert done.stdout == "hushcolumn,n\nhushcell,1\n"


def test_chmod_takes_that_right_away_at_once(shared):
    view = shared / "d/@n==1/public.csv"
    as_user(STRANGER, "cat", view, check=True)
    (shared / "d/public.csv").chmod(0o600)
    assert as_user(STRANGER, "cat", view).stdout == ""


def test_sizes_and_listings_do_not_answer_questions_about_hidden_rows(shared):
    def probe(uid, clause):
        size = as_user(uid, "stat", "-c%s", shared / "d" / clause / "closed.csv")
        return size.stdout, as_user(uid, "ls", shared / "d" / clause).stdout

    for one, other in (("@1==hushcell", "@1==wrong"), ("@hushcolumn==x", "@absent==x")):
        assert probe(OWNER, one) != probe(OWNER, other)
        assert probe(STRANGER, one) == probe(STRANGER, other)


def test_only_the_owner_sees_inside_a_block_directory(shared):
    for replica in shared.replicas():
        assert as_user(OWNER, "ls", replica.parent).stdout == replica.name + "\n"
        as_user(OWNER, "cat", replica, check=True)
        for command in (("ls", replica.parent), ("cat", replica), ("rm", replica)):
            done = as_user(STRANGER, *command)
            assert done.returncode != 0 and done.stdout == ""
    assert len(shared.replicas()) == 3
    as_user(OWNER, "rm", "-f", shared.replicas()[0], check=True)
    assert len(shared.replicas()) == 2


def test_reports_show_nothing_hidden(shared, binary):
    assert "hushcolumn" in as_user(OWNER, binary, "status", shared / "d").stdout
    assert '"n"' in as_user(STRANGER, binary, "status", shared, "--json").stdout
    for command in (
        (binary, "status", shared, "--json"),
        (binary, "status", shared / "d/closed.csv"),
        (binary, "get", shared / "d/closed.csv"),
        (binary, "explain", shared / "@n==1", "--json"),
        (binary, "explain", shared / "d/@1>0", "--json"),
        (binary, "explain", shared / "d/@1>0/closed.csv", "--json"),
        (binary, "explain", shared / "d/@Hushcolum==1"),
        (binary, "index", shared / "d", "Hushcolum"),
        (binary, "splits", shared / "d/@n==1", "--json"),
        ("ls", "-R", shared / "d/@Hushcolum==1", shared / "@name==x", shared / "pseudo"),
        ("cat", *(shared / ".liah" / name for name in ("errors", "metrics", "stats"))),
    ):
        assert "hush" not in said(as_user(STRANGER, *command)), command


def test_each_user_sees_their_own_errors(shared):
    for uid, clause in ((OWNER, "@owners=>1"), (STRANGER, "@strangers=>1")):
        as_user(uid, "ls", shared / "d" / clause)
    for uid, own, other in ((OWNER, "owners", "strangers"), (STRANGER, "strangers", "owners")):
        errors = as_user(uid, "cat", shared / ".liah/errors").stdout
        assert own in errors and other not in errors


def test_only_the_owner_changes_settings_or_drops_indexes(shared, binary):
    file = shared / "d/public.csv"
    file.chmod(0o666)
    as_user(OWNER, binary, "set", file, "policy=fixed", check=True)
    for command in (
        ("setfattr", "-n", "user.liah.policy", "-v", "off", file),
        ("setfattr", "-x", "user.liah.policy", file),
        (binary, "set", file, "policy=off"),
        (binary, "set", shared, "index_budget=1"),
        (binary, "index", file, "n", "--drop"),
        (binary, "umount", shared),
    ):
        assert as_user(STRANGER, *command).returncode != 0, command
    assert os.getxattr(file, "user.liah.policy") == b"fixed"
    assert len(shared.replicas()) == 3


def test_without_allow_other_nobody_else_gets_in(mount):
    mount.put("t.csv", PUBLIC)
    assert "Permission denied" in as_user(STRANGER, "cat", mount / "t.csv").stderr


@pytest.mark.embedded
def test_the_store_is_closed_to_other_users(mount):
    mount.put("t.csv", tables.blocks(4))
    for file in [*blobs(mount.store), f"{mount.store}/catalog.db"]:
        assert as_user(STRANGER, "cat", file).returncode != 0, file


@pytest.mark.parametrize(
    "column",
    ["../../escape", "x'); DROP TABLE blocks;--", "\x1b[2Jwipe", 'a"} 1\\', "..", "é" * 200],
)
def test_names_and_values_stay_data(mount, folder, column):
    cell = '"' + column.replace('"', '""') + '"'
    data = f"{cell},n\n{cell},1\nother,2\nthird,3\n".encode()
    mount.put("d'\x1b[2J\n\"/t.csv", data, header="true")
    directory = next(mount.path.glob("d*"))
    for _ in range(2):
        assert mount.job(directory / "@1==other/t.csv")[0] == naive.view(data, "@1==other")
    (replica,) = mount.replicas()
    assert replica.read_bytes().startswith(b"PAR1")
    assert not list(folder.glob("**/escape*"))
    assert not os.path.exists(directory / "@\x1b[2Jwip==1")
    outputs = [mount.errors(), (mount / ".liah/metrics").read_text()]
    for command, path in (("status", ""), ("explain", "@1>0"), ("get", "t.csv")):
        outputs.append(said(mount.liahfs(command, directory / path, check=False)))
    assert not any("\x1b" in output for output in outputs), outputs


@pytest.mark.parametrize("command", ["status", "get", "index"])
def test_a_hard_link_does_not_show_its_private_name(new_mount, folder, command):
    mount, binary = new_mount("--allow-other"), shutil.copy(BINARY, folder / "liahfs")
    file = mount.put("private/hushdir/hushname.csv", b"a,b\n1,2\n")
    mount.set(file, policy="fixed")
    (mount / "private").chmod(0o700)
    os.link(file, mount / "public.csv")
    column = ["a"] if command == "index" else []
    user = {"user": STRANGER, "group": STRANGER, "extra_groups": [], "cwd": "/"}
    done = run(binary, command, mount / "public.csv", *column, check=False, **user)
    assert "hush" not in done.stdout + done.stderr
