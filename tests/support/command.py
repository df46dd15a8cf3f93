"""Running the `liahfs` binary and other programs, always with a time limit."""

import os
import subprocess
import time
from pathlib import Path

REPOSITORY = Path(__file__).resolve().parents[2]
BINARY = Path(os.environ.get("LIAHFS", REPOSITORY / "target/release/liahfs")).absolute()
CACHE = Path(os.environ.get("LIAHFS_TEST_CACHE", Path.home() / ".cache/liahfs-tests"))

# A child closes the files that it inherits, which on a mount may wait for a relay in this process.
# Some versions of Python stop all threads until a vfork child has started its program.
subprocess._USE_VFORK = False


def run(*arguments, check=True, timeout=120, env=None, text=True, **options):
    """Runs a program and captures its output. `env` adds to the environment."""
    arguments = [str(argument) for argument in arguments]
    if "input" not in options:
        options["stdin"] = subprocess.DEVNULL
    if text:
        options["errors"] = "replace"
    done = subprocess.run(
        arguments, capture_output=True, timeout=timeout, env=os.environ | (env or {}), **options
    )
    if check and done.returncode != 0:
        raise AssertionError(
            f"{arguments} exited with {done.returncode}:\n"
            f"{done.stdout[-2000:]}\n{done.stderr[-4000:]}"
        )
    return done


def liahfs(*arguments, **options):
    return run(BINARY, *arguments, **options)


def shell(script, *arguments, **options):
    """Runs a bash script with `arguments` as $1, $2, ... and returns its output as bytes."""
    return run(
        "bash", "-euo", "pipefail", "-c", script, "bash", *arguments, text=False, **options
    ).stdout


def eventually(condition, what, timeout=60):
    """Returns the first true value of `condition()`. The limit only keeps a failure finite."""
    deadline = time.monotonic() + timeout
    while not (value := condition()):
        assert time.monotonic() < deadline, f"gave up waiting until {what}"
        time.sleep(0.01)
    return value
