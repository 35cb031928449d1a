import pytest

from models import farmer, tosserams
from pyodecomp import decompose


@pytest.fixture
def pyplot():
    pytest.importorskip("matplotlib").use("Agg")
    from matplotlib import pyplot

    yield pyplot
    pyplot.close("all")


@pytest.fixture(scope="session")
def local_result():
    return decompose(tosserams.build(1)).solve("admm")


@pytest.fixture(scope="session")
def bounded_result():
    return decompose(farmer.build(scenarios=3)).solve("dual")
