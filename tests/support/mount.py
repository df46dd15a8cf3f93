"""A real kernel mount of one volume."""

import json
import os
import re
import subprocess
from collections import Counter
from contextlib import contextmanager
from pathlib import Path

from support.command import BINARY, eventually, liahfs, run

#: The mounts whose daemon runs, for the watchdog.
LIVE = set()


def mount_points(folder):
    """The mount points at or below `folder`, deepest first."""
    lines = Path("/proc/self/mounts").read_text(errors="replace").splitlines()
    unescaped = (
        re.sub(r"\\([0-7]{3})", lambda code: chr(int(code[1], 8)), line.split()[1])
        for line in lines
    )
    return sorted((p for p in map(Path, unescaped) if p.is_relative_to(folder)), reverse=True)


def detach(point):
    """Takes a mount away whatever its state."""
    command = ["umount", "-l", "-c"] if os.geteuid() == 0 else ["fusermount3", "-uz"]
    run(*command, point, check=False, timeout=30)


class Mount:
    """A daemon in the foreground, as a child of the tests. `mount / "a/b"` is a path in it."""

    def __init__(self, store, path, flags=(), env=None):
        self.store = str(store)
        self.path = Path(path)
        self.flags = list(flags)
        self.env = dict(env or {})
        self.log_path = self.path.with_name(self.path.name + ".log")
        self.daemon = None

    def __truediv__(self, name):
        return self.path / name

    def __fspath__(self):
        return str(self.path)

    __str__ = __fspath__

    def start(self):
        """Mounts, and returns once this daemon answers."""
        if self.path not in mount_points(self.path):
            self.path.mkdir(exist_ok=True)
        with self.log_path.open("ab") as log:
            self.daemon = subprocess.Popen(
                [BINARY, "mount", self.store, self.path, *self.flags],
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                env=os.environ | self.env,
            )
        LIVE.add(self)
        eventually(self._answers, "the mount answers")
        return self

    def _answers(self):
        assert self.daemon.poll() is None, f"the daemon exited:\n{self.log()}"
        try:
            return self.stats()["pid"] == self.daemon.pid
        except OSError:
            return False

    def stop(self):
        """Unmounts with `liahfs umount`, which must end the daemon cleanly."""
        assert self.daemon.poll() is None, f"the daemon died:\n{self.log()}"
        self.liahfs("umount", self.path)
        assert self.reap() == 0, f"the daemon failed:\n{self.log()}"
        assert self.path not in mount_points(self.path), "still mounted after umount"

    def reap(self):
        """Waits for the daemon to end and returns its exit code."""
        code = self.daemon.wait(timeout=60)
        self.daemon = None
        LIVE.discard(self)
        return code

    def kill(self):
        """Sends SIGKILL and leaves the dead mount point as it is, for `start` to recover."""
        self.daemon.kill()
        self.reap()

    def remount(self, *flags):
        """Unmounts and mounts again, with other flags if any are given."""
        self.stop()
        self.flags = list(flags) or self.flags
        return self.start()

    @contextmanager
    def unmounted(self):
        """For work on the store itself. Gives the STORE argument."""
        self.stop()
        yield self.store
        self.start()

    def close(self):
        """The guard: a clean unmount if the daemon should be running, then force."""
        try:
            # Ctrl-C reaches the daemon too, which then ends cleanly by itself.
            if self.daemon and self.daemon.poll() != 0:
                self.stop()
        finally:
            if self.daemon:
                self.kill()
            for point in mount_points(self.path):
                detach(point)

    def log(self):
        return self.log_path.read_text(errors="replace")[-4000:]

    def liahfs(self, *arguments, **options):
        """Runs a command in this volume's environment."""
        return liahfs(*arguments, env=self.env, **options)

    def report(self, command, path="", *arguments, **options):
        """The `--json` output of `status`, `explain`, `get` or `splits` for a path in the mount."""
        return json.loads(self.liahfs(command, self / path, *arguments, "--json", **options).stdout)

    def wait(self, timeout=120):
        """Returns when encoding and indexing are idle. It also ends the current job."""
        self.liahfs("wait", self.path, timeout=timeout)

    def set(self, path="", **settings):
        for key, value in settings.items():
            os.setxattr(self / path, f"user.liah.{key}", str(value).encode())

    def put(self, path, data, **settings):
        """Writes a file, with `settings` on its directory, and waits until it is sealed."""
        file = self / path
        file.parent.mkdir(parents=True, exist_ok=True)
        self.set(file.parent, **settings)
        file.write_bytes(data)
        self.wait()
        return file

    def job(self, path):
        """Reads one view file as one job. Returns its bytes and the counters' growth."""
        with self.counting() as counts:
            data = (self / path).read_bytes()
            self.wait()
        return data, counts

    def stats(self):
        return json.loads((self / ".liah/stats").read_bytes())

    @contextmanager
    def counting(self):
        """Gives a dictionary that holds, after the block, how much each counter grew in it."""
        before, growth = self.stats(), {}
        yield growth
        after = self.stats()
        growth.update({k: v - before[k] for k, v in after.items() if isinstance(v, int)})

    def errors(self):
        return (self / ".liah/errors").read_text(errors="replace")

    def replicas(self, column="*"):
        """The files under pseudo/, for one column or all."""
        return sorted((self / "pseudo").glob(f"blk_*/{column}.parquet"))

    def accesses(self, view):
        """How many blocks of a view `explain` would skip, scan and index scan."""
        files = self.report("explain", view)["files"]
        return Counter(block["access"] for file in files for block in file["blocks"])

    def peak_memory(self):
        """The daemon's largest resident size so far, in bytes."""
        status = Path(f"/proc/{self.daemon.pid}/status").read_text()
        return int(re.search(r"VmHWM:\s*(\d+) kB", status)[1]) * 1024
