"""TLS, passwords and keys: where they come from, and where they never appear."""

import socket
from pathlib import Path
from urllib.parse import quote

import pytest

from cluster.services import s3
from cluster.services.postgres import PASSWORD, USER, make_certificate, program
from cluster.services.server import LOOPBACK, free_port
from support import tables
from support.command import liahfs, run

NO_PASSWORD = {"PGPASSWORD": ""}
SESSIONS = """SELECT DISTINCT ssl FROM pg_stat_ssl JOIN pg_stat_activity USING (pid)
    WHERE application_name = 'liahfs' AND datname = current_database()"""


def refusal(backend, *arguments, env=None):
    done = liahfs(*arguments, env=backend.env | (env or {}), check=False)
    assert done.returncode != 0
    return done.stderr


def with_query(url, query):
    return f"{url.partition('?')[0]}?{query}"


@pytest.mark.on("directory")
@pytest.mark.parametrize(
    ("query", "encrypted"),
    [
        ("", "t"),
        ("sslmode=disable", "f"),
        ("sslmode=require&channel_binding=require", "t"),
        ("sslmode=verify-ca&sslrootcert={authority}", "t"),
        ("sslmode=verify-full&sslrootcert={authority}", "t"),
    ],
)
def test_sslmode_decides_on_encryption(backend, postgres, new_mount, query, encrypted):
    url = backend.new_volume()
    new_mount(store=with_query(url, query.format(authority=postgres.authority)))
    assert postgres.sql(url, SESSIONS) == [[encrypted]]


@pytest.mark.on("directory")
def test_a_certificate_of_another_issuer_or_name_is_refused(backend, postgres, folder):
    url = backend.new_volume()
    stranger = make_certificate(folder, "stranger")
    for mode in "require", "verify-ca", "verify-full":
        bad = with_query(url, f"sslmode={mode}&sslrootcert={stranger}")
        assert "certificate" in refusal(backend, "fsck", bad)
    by_name = url.replace(LOOPBACK, "localhost")
    assert "not valid for name" in refusal(backend, "fsck", by_name)
    liahfs("fsck", by_name.replace("verify-full", "verify-ca"), env=backend.env)


@pytest.mark.on("directory")
def test_the_password_file_is_read_only_when_private(backend, postgres, folder):
    url, passfile = backend.new_volume(), folder / ".pgpass"
    env = NO_PASSWORD | {"HOME": str(folder)}
    assert "PGPASSWORD" in refusal(backend, "fsck", url, env=env)
    escaped = PASSWORD.replace(":", "\\:")
    passfile.write_text(f"*:1:*:*:wrong\n{LOOPBACK}:{postgres.port}:*:{USER}:{escaped}\n")
    assert "chmod 600" in refusal(backend, "fsck", url, env=env)
    passfile.chmod(0o600)
    liahfs("fsck", url, env=env)


@pytest.mark.on("directory")
def test_a_failed_login_says_why_and_keeps_the_password(backend, postgres, folder):
    url = backend.new_volume().replace(f"{USER}@", f"{USER}:not-this-one@")
    good = backend.new_volume()
    for bad, cause in [
        (url, "password authentication failed"),
        (url.replace(str(postgres.port), str(free_port())), "Connection refused"),
        (url + "&sslmode=maybe", "sslmode=maybe"),
        (postgres.url("absent"), 'database "absent" does not exist'),
        (postgres.url(postgres.new_database()), "liahfs init"),
    ]:
        for command in ["mount", bad, folder], ["fsck", bad], ["gc", bad]:
            said = refusal(backend, *command)
            assert cause in said and "not-this-one" not in said
    assert "already" in refusal(backend, "init", good, "--blobs", backend.store.new_url())
    assert "--blobs" in refusal(backend, "init", postgres.url(postgres.new_database()))


@pytest.mark.on("s3")
def test_no_secret_is_kept_or_shown(backend, postgres, new_mount):
    url = backend.new_volume()
    store = url.replace(f"{USER}@", f"{USER}:{quote(PASSWORD, safe='')}@")
    mount = new_mount(store=store, env=NO_PASSWORD)
    mount.put("t.csv", tables.blocks(2), block_size=tables.BLOCK)
    shown = [
        Path("/proc/self/mountinfo").read_text(),
        *(path.read_text() for path in (mount / ".liah").glob("[ems]*")),
        mount.liahfs("status", mount).stdout,
        mount.log(),
    ]
    dump = run(program("pg_dump"), url, env=postgres.env).stdout
    assert backend.blob_urls[url].encode().hex() in dump
    for secret in PASSWORD, quote(PASSWORD, safe=""), s3.SECRET, s3.KEY_ID:
        assert not any(secret in text for text in shown)
        assert secret not in dump and secret.encode().hex() not in dump


@pytest.mark.on("s3")
def test_keys_come_from_a_profile_and_are_never_looked_for_elsewhere(backend, postgres, folder):
    url, blobs = postgres.url(postgres.new_database()), backend.store.new_url()
    with socket.create_server((LOOPBACK, 0)) as stand_in:
        env = {
            "AWS_ACCESS_KEY_ID": "",
            "AWS_SECRET_ACCESS_KEY": "",
            "AWS_PROFILE": "work",
            "AWS_SHARED_CREDENTIALS_FILE": str(folder / "credentials"),
            "AWS_METADATA_ENDPOINT": f"http://{LOOPBACK}:{stand_in.getsockname()[1]}",
        }
        assert "AWS_ACCESS_KEY_ID" in refusal(backend, "init", url, "--blobs", blobs, env=env)
        keys = f"aws_access_key_id = FROMFILE\naws_secret_access_key = {s3.SECRET}"
        (folder / "credentials").write_text(f"[work]\n{keys}\n")
        requests = []
        backend.store.relay.requests = requests.append
        try:
            liahfs("init", url, "--blobs", blobs, env=backend.env | env)
        finally:
            backend.store.relay.requests = None
        assert b"Credential=FROMFILE/" in b"".join(requests)
        stand_in.setblocking(False)
        with pytest.raises(BlockingIOError):
            stand_in.accept()


@pytest.mark.on("s3")
def test_a_bad_blob_url_leaves_no_volume(backend, postgres):
    url = postgres.url(postgres.new_database())
    for blobs, cause in [
        (f"s3://key:hush-hush@{s3.BUCKET}/v", "cannot hold a login"),
        (f"s3://{s3.BUCKET}/v?secret=hush-hush", "takes only endpoint"),
        ("s3://absent/v", "NoSuchBucket"),
        ("ftp://volume", "s3://"),
    ]:
        said = refusal(backend, "init", url, "--blobs", blobs)
        assert cause in said and "hush-hush" not in said
    liahfs("init", url, "--blobs", backend.store.new_url(), env=backend.env)
