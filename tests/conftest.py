import numpy as np
import pytest


@pytest.fixture(autouse=True)
def seeded():
    """Seed the source behind random_state=None."""
    np.random.seed(0)  # noqa: NPY002


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def figures():
    """Draw without a screen, and close the figures afterwards."""
    plt = pytest.importorskip("matplotlib.pyplot")
    plt.switch_backend("agg")
    yield plt
    plt.close("all")
