"""Makes a small volume with a little of everything that the format can hold."""

import os
import random
import shutil
import sys
import tarfile
import tempfile
from pathlib import Path

from support import tables
from support.mount import Mount

MTIME = 1_700_000_000_123_456_789
LOG = b'10.0.0.%d - - [31/Jan/2024:10:00:00 +0100] "GET /a HTTP/1.1" %d 12 "-" "curl/8"\n'

DIALECTS = {
    "quoted.csv": b'"id","name"\r\n"1","Doe, J"\r\n\r\n"2","say ""hi"""\r\n"3"',
    "spark.csv": b'id,name\n1,"say \\"hi\\", ok"\n2,"a,b"\n3,c,extra\n',
    "german.csv": "Bericht\n\nid;preis;tag\n1;1.234,50;31.01.2024\n2;Köln;\n".encode("cp1252"),
    "wide.tsv": "\ufeffid\tcity\r\n1\tKöln\r\n2\tBonn\r\n".encode("utf-16-le"),
    "events.jsonl": b'{"id":1,"user":{"name":"a"}}\n{"id":2,"tags":[1,2],"price":1.50}\n',
    "access.log": LOG % (1, 200) + LOG % (2, 404),
    "packed.csv": b"id,price,text\n"
    + b"".join(b"%d,%d.25,%s%d\n" % (n, n, b"ab" * 30 * (n % 3), n) for n in range(700)),
}

#: A view of each, with its bytes.
VIEWS = {
    "@id==2/quoted.csv": b'"id","name"\r\n"2","say ""hi"""\r\n',
    "@name~hi/spark.csv": b'id,name\n1,"say \\"hi\\", ok"\n',
    "@preis>1000/german.csv": b"id;preis;tag\n1;1.234,50;31.01.2024\n",
    "@city==Köln/wide.tsv": "\ufeffid\tcity\r\n1\tKöln\r\n".encode("utf-16-le"),
    "@user.name==a/events.jsonl": b'{"id":1,"user":{"name":"a"}}\n',
    "@status==404/access.log": LOG % (2, 404),
    "@price==3.25/packed.csv": b"id,price,text\n3,3.25,3\n",
}


def fill(mount):
    table = mount.put(
        "rows/t.csv",
        tables.blocks(2),
        block_size=tables.BLOCK,
        policy="fixed",
        offer_rate=1,
        projection="lazy",
        index_on_write="country",
    )
    mount.set(index_budget="1GiB")
    mount.job("rows/@key<100/t.csv")
    mount.job("rows/@other<100/@select==id/t.csv")
    for name, data in DIALECTS.items():
        mount.put(f"dialects/{name}", data, policy="off")
    mount.put("other/noise", random.Random(0).randbytes(40_000))
    mount.put("other/empty", b"")
    with mount.put("other/sparse", b"\0start").open("r+b") as sparse:
        sparse.seek(100_000)
        sparse.write(b"end")
    os.link(table, mount / "other/hard")
    os.symlink("../rows/t.csv", mount / "other/link")
    os.mkfifo(mount / "other/pipe")
    os.setxattr(table, "user.note", b"kept")
    table.chmod(0o640)
    os.utime(table, ns=(MTIME, MTIME))
    mount.wait()
    # Left for the next mount to seal.
    (mount / "other/unsealed.csv").write_bytes(b"a,b\n1,2\n")


def main(archive):
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        mount = Mount(folder / "store", folder / "mnt", ["--node", "sample"]).start()
        try:
            fill(mount)
            ignore = shutil.ignore_patterns("pseudo", "pipe", "link")
            shutil.copytree(mount, folder / "files", ignore=ignore, copy_function=shutil.copyfile)
        finally:
            mount.close()
        (folder / "store/catalog.reserve").unlink(missing_ok=True)
        with tarfile.open(archive, "x:xz") as tar:
            for part in ("store", "files"):
                tar.add(folder / part, part)


if __name__ == "__main__":
    main(sys.argv[1])
