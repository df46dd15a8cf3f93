"""Options and fixtures of the black-box suite."""

import importlib
import itertools
import os
import shutil
import tempfile
import threading
from contextlib import ExitStack
from pathlib import Path
from types import SimpleNamespace

import pytest

from support import tables
from support.backend import Embedded
from support.mount import LIVE, Mount, detach, mount_points

CLUSTER_TESTS = Path(__file__).parent / "cluster"


def pytest_addoption(parser):
    parser.addoption("--long", action="store_true", help="run the long forms")
    parser.addoption("--seed", type=int, default=0, help="shift the seeds of the random tests")
    parser.addoption(
        "--flights", type=Path, help="use this nycflights13 flights.csv instead of generated rows"
    )
    parser.addoption(
        "--backend",
        metavar="MODULE:FUNCTION",
        help="a context manager that gives the backend to store volumes in (default: embedded)",
    )


def pytest_collection_modifyitems(config, items):
    def applies(item):
        if item.get_closest_marker("long") and not config.option.long:
            return False
        elsewhere = config.option.backend or item.path.is_relative_to(CLUSTER_TESTS)
        return not (elsewhere and item.get_closest_marker("embedded"))

    config.hook.pytest_deselected(items=[item for item in items if not applies(item)])
    items[:] = filter(applies, items)
    if config.option.long:
        for item in items:
            item.add_marker(pytest.mark.timeout(3600), append=False)


@pytest.fixture(autouse=True)
def watchdog(request):
    """Kills the daemons once a test is overdue: no signal frees a call that FUSE never answers."""
    marker = request.node.get_closest_marker("timeout")
    limit = float(marker.args[0] if marker else request.config.getini("timeout"))

    def kill_daemons():
        for mount in list(LIVE):
            mount.daemon.kill()

    timer = threading.Timer(limit + 5, kill_daemons)
    timer.daemon = True
    timer.start()
    yield
    timer.cancel()


@pytest.fixture(scope="session")
def long(request):
    """Whether the long forms were asked for."""
    return request.config.option.long


@pytest.fixture(scope="session")
def seed(request):
    """What random tests add to their own seeds."""
    return request.config.option.seed


@pytest.fixture(scope="session")
def flights(request):
    """The bytes of a flights table, and a block size that cuts it into about fifteen blocks."""
    if path := request.config.option.flights:
        return SimpleNamespace(data=path.read_bytes(), block_size=2 << 20)
    return SimpleNamespace(data=tables.flights(21_000), block_size=128 << 10)


@pytest.fixture(scope="session")
def backend(request):
    if not request.config.option.backend:
        yield Embedded()
        return
    module, function = request.config.option.backend.split(":")
    with getattr(importlib.import_module(module), function)() as chosen:
        yield chosen


@pytest.fixture(scope="session")
def scratch():
    """The run's temporary folder, open to other users. A mount left in it fails the run."""
    root = Path(tempfile.mkdtemp(prefix="liahfs-")).resolve()
    root.chmod(0o755)
    os.umask(0o022)
    yield root
    remove_folder(root)


def remove_folder(path):
    leftovers = mount_points(path)
    for point in leftovers:
        detach(point)
    shutil.rmtree(path, ignore_errors=True)
    assert not leftovers, f"left mounted: {leftovers}"


def make_folder(scratch):
    # Short names: pjdfstest binds sockets below, and their paths end at 108 bytes.
    path = Path(tempfile.mkdtemp(prefix="", dir=scratch))
    path.chmod(0o755)
    yield path
    remove_folder(path)


def make_mounts(backend, folder):
    # A module that runs on several backends uses its folder once for each.
    homes = (folder / f"m{number}" for number in itertools.count())
    with ExitStack() as guards:

        def new_mount(*flags, store=None, env=None):
            home = next(home for home in homes if not home.exists())
            home.mkdir()
            store = store or backend.new_volume(home)
            mount = Mount(store, home / "mnt", flags, backend.env | (env or {}))
            guards.callback(mount.close)
            return mount.start()

        yield new_mount


@pytest.fixture
def folder(scratch):
    """An empty plain directory."""
    yield from make_folder(scratch)


@pytest.fixture
def new_mount(backend, folder):
    """`new_mount(*flags, store=None, env=None)` mounts a new volume, or the given store."""
    yield from make_mounts(backend, folder)


@pytest.fixture
def mount(new_mount):
    """A new, empty volume with default settings."""
    return new_mount()


@pytest.fixture(scope="module")
def module_folder(scratch):
    yield from make_folder(scratch)


@pytest.fixture(scope="module")
def module_mount(backend, module_folder):
    """One volume for all the tests of a module."""
    for new_mount in make_mounts(backend, module_folder):
        yield new_mount()


@pytest.fixture
def directory(module_mount):
    """An empty directory in the module's volume: cheaper than a mount for each test."""
    return Path(tempfile.mkdtemp(dir=module_mount.path))
