import pytest

from tests.support.broker import Mosquitto, Observer
from tests.support.native import compiler, native_cache, no_compiler

__all__ = ["compiler", "native_cache", "no_compiler"]


@pytest.fixture
def broker():
    with Mosquitto() as running:
        yield running


@pytest.fixture
def observer(broker):
    """Subscribed to every topic of `broker`."""
    with Observer(broker) as watching:
        yield watching
