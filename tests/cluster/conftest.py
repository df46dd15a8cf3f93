"""Every test here runs on each blob store, unless it names some with `on`."""

from contextlib import ExitStack
from functools import cache

import pytest

from cluster.backends import STORES, Cluster, running
from cluster.services.hadoop import NODES
from cluster.services.postgres import Postgres


def pytest_generate_tests(metafunc):
    if "backend" in metafunc.fixturenames:
        marker = metafunc.definition.get_closest_marker("on")
        stores = [*marker.args] if marker else [*STORES]
        slow = marker.kwargs.get("long", []) if marker else []
        stores += [pytest.param(store, marks=pytest.mark.long) for store in slow]
        metafunc.parametrize("backend", stores, indirect=True, scope="module")


@pytest.fixture(scope="package")
def service():
    """`service(kind)` starts a service on first use, and it runs until the last test here."""
    with ExitStack() as guards:
        yield cache(lambda kind: guards.enter_context(running(kind)))


@pytest.fixture
def postgres(service):
    return service(Postgres)


@pytest.fixture(scope="module")
def backend(request, service):
    return Cluster(service(Postgres), service(STORES[request.param]))


@pytest.fixture
def new_nodes(backend, new_mount):
    """`new_nodes(count, env)` mounts one new volume as the machines node1, node2, ..."""

    def new_nodes(count=3, env=None):
        store = backend.new_volume()
        return [
            new_mount("--node", node, store=store, env=backend.store.node_env(node) | (env or {}))
            for node in NODES[:count]
        ]

    return new_nodes


@pytest.fixture
def nodes(new_nodes):
    return new_nodes()
