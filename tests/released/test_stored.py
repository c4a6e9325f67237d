"""What users stored with a release opens, whole, in every later one."""

import pickle

import pytest
from released import stored

FILES = sorted(stored.HERE.glob("format*/*"))
pytestmark = [
    pytest.mark.usefixtures("figures"),
    pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning"),
]


def assert_same(found, expected, where=""):
    """Everything that was recorded is still there; later releases may show more."""
    if isinstance(expected, dict):
        for key, item in expected.items():
            assert_same(found[key], item, f"{where}/{key}")
    elif isinstance(expected, list):
        assert len(found) == len(expected), where
        for new, old in zip(found, expected, strict=True):
            assert_same(new, old, where)
    elif isinstance(expected, float):
        assert found == pytest.approx(expected, rel=1e-7, abs=1e-9), where
    else:
        assert found == expected, where


@pytest.mark.parametrize("path", FILES, ids=lambda path: f"{path.parent.name}/{path.name}")
def test_a_stored_object_loads_whole_and_can_be_stored_again(path):
    value, data, expected = stored.load(path)
    again = pickle.loads(pickle.dumps(value))
    assert_same(stored.behaviour(value, data), expected)
    assert_same(stored.behaviour(again, data), expected)
