"""Lookups, opens and closes of one file that overlap."""

import os
import random
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

from support.checks import assert_same


def test_a_lookup_during_a_close_never_shrinks_the_file(mount):
    """O_EXCL makes the kernel look the name up again, as it does anyway after a minute."""
    log, line, done = mount / "log", b"0123456789abcde\n", []
    log.touch()

    def look_up():
        while not done:
            with suppress(FileExistsError):
                os.open(log, os.O_CREAT | os.O_EXCL)

    with ThreadPoolExecutor(1) as pool:
        pool.submit(look_up)
        try:
            for count in range(1, 15_000):
                tail = os.open(log, os.O_WRONLY | os.O_APPEND)
                os.write(tail, line)
                os.close(tail)
                for _ in range(3):
                    os.sched_yield()
                    assert log.stat().st_size == count * len(line)
        finally:
            done.append(True)


def test_a_lookup_during_a_close_loses_no_append(mount):
    log, done = mount / "log", []
    lines = [b"%015d\n" % number for number in range(15_000)]
    log.touch()

    def look_up():
        while not done:
            with suppress(FileExistsError):
                os.open(log, os.O_CREAT | os.O_EXCL)
            time.sleep(0.0002)

    with ThreadPoolExecutor(1) as pool:
        pool.submit(look_up)
        try:
            for line in lines:
                tail = os.open(log, os.O_WRONLY | os.O_APPEND)
                os.write(tail, line)
                os.close(tail)
                time.sleep(0.0001)
        finally:
            done.append(True)
    assert_same((mount.remount() / "log").read_bytes(), b"".join(lines))


def test_writers_that_open_and_close_on_one_mount_are_never_stale(mount):
    log, line, count = mount / "log", b"0123456789abcde\n", 5000
    log.touch()

    def append(seed):
        rng = random.Random(seed)
        for _ in range(count):
            tail = os.open(log, os.O_WRONLY | os.O_APPEND)
            try:
                os.write(tail, line)
            finally:
                os.close(tail)
            time.sleep(rng.random() / 1000)

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(append, range(4)))
    assert_same(log.read_bytes(), line * count * 4)
