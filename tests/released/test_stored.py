"""What users stored with a release opens, whole, in every later one."""

import copy
import gzip
import importlib
import inspect
import io
import pickle
import re
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import joblib
import numpy as np
import pytest
from released import stored
from scipy import stats

import skgof
from skgof import NormalityTest, RaoRobsonTest

FILES = sorted(stored.HERE.glob("format*/*"))
pytestmark = [
    pytest.mark.usefixtures("figures"),
    pytest.mark.filterwarnings("ignore:Not testable"),
    pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning"),
]


def without_effect(record):
    """Formats 1 and 2 gave an effect of "0 to 0" to a very low X2, which was wrong."""
    record["report"] = re.sub(r"interval 0 to .*", "", record["report"])
    del record["dict"]["effect_size_interval"]


# Reports now use the field's words for these. What was stored keeps its own.
REWORDED = {
    "(the )?(limiting law|asymptotic theory|asymptotic distribution)": "asymptotics",
    "whole number": "integer",
    "law": "distribution",
    "unclaimed": "also found",
    "not claimed": "not assumed",
}


def reworded(text):
    text = " ".join(text.split())
    text = re.sub(r", of step \S+ at the median", "", text)  # An uneven grid has no step.
    for old, new in REWORDED.items():
        text = re.sub(rf"\b{old}", new, text)
    return text


def assert_same(found, expected, where=""):
    """Everything that was recorded is still there; later releases may show more."""
    if isinstance(expected, dict):
        if "interval 0 to 0 (" in expected.get("report", ""):
            found, expected = copy.deepcopy([found, expected])
            without_effect(found), without_effect(expected)
        for key, item in expected.items():
            if key in ("notes", "cautions"):
                # A caution may have become a note, as that of a null which never fitted has.
                today = map(reworded, [*found["notes"], *found[key]])
                assert set(map(reworded, item)) <= set(today), where
            else:
                assert_same(found[key], item, f"{where}/{key}")
    elif isinstance(expected, list):
        assert len(found) == len(expected), where
        for new, old in zip(found, expected, strict=True):
            assert_same(new, old, where)
    elif isinstance(expected, float):
        assert found == pytest.approx(expected, rel=1e-7, abs=1e-9), where
    elif isinstance(expected, str):
        assert reworded(found) == reworded(expected), where
    else:
        assert found == expected, where


@pytest.mark.parametrize("path", FILES, ids=lambda path: f"{path.parent.name}/{path.name}")
def test_a_stored_object_loads_whole_and_can_be_stored_again(path):
    value, data, expected = stored.load(path)
    if int(path.parent.name.removeprefix("format")) < 9 and "_check." in path.name:
        # New rows get today's test, whose directions differ. Its verdict is the same.
        expected["held out"] = {"reject": expected["held out"]["reject"]}
        assert (value.score(*stored.NEW[data]) <= 0.05) == (expected.pop("score") <= 0.05)
    elif int(path.parent.name.removeprefix("format")) < 12 and "_check." in path.name:
        # New rows get today's correction, whose gain allows for far rows.
        del expected["held out"]["removable_loss"], expected["held out"]["correction"]
    if path.name.startswith("outputs."):
        # These captions had the p-values of other tests, and named no output.
        panels = expected["panels"]
        del panels["rootogram"]["title"], panels["rootogram"]["xlabel"], panels["spread_title"]
    if path.name.startswith("unfitted."):
        del expected["result"]["report"]  # It is fitted today, and so gets today's report.
    again = pickle.loads(pickle.dumps(value))
    assert_same(stored.behaviour(value, data), expected)
    assert_same(stored.behaviour(again, data), expected)


def test_a_check_from_before_corrections_says_to_fit_again():
    check, data, _ = stored.load(stored.HERE / "format2" / "model_check.pickle.gz")
    assert check.result_.correction is None
    with pytest.raises(ValueError, match="Fit it again"):
        check.corrected()
    assert check.fit(*stored.TRAINING[data]).corrected().correction_.gain > 0.3


def test_a_corrected_model_from_before_intervals_says_to_fit_again():
    better, data, _ = stored.load(stored.HERE / "format7" / "corrected_mean.pickle.gz")
    with pytest.raises(ValueError, match="Fit it again"):
        better.predict_interval(stored.NEW[data][0])
    assert better.fit(*stored.TRAINING[data]).predict_interval(stored.NEW[data][0]).shape == (60, 2)


#: Where pickles look for the public classes. A released path is never removed.
CLASS_PATHS = (stored.HERE / "class_paths.txt").read_text().split()


class Recorder(pickle.Unpickler):
    """Notes the names of skgof that a pickle holds."""

    def __init__(self, data):
        super().__init__(io.BytesIO(data))
        self.names = set()

    def find_class(self, module, name):
        if module.split(".")[0] == "skgof":
            self.names.add(f"{module}.{name}")
        return super().find_class(module, name)


def test_a_pickle_names_no_private_class():
    cases = stored.cases()
    display = cases["result"][0].plot()
    recorder = Recorder(pickle.dumps([cases, display]))
    recorder.load()
    assert {"GofResult", "RootogramDisplay"} < {name.split(".")[-1] for name in recorder.names}
    assert [name for name in recorder.names if "._" in name and name not in CLASS_PATHS] == []


@pytest.mark.parametrize("module", ["", ".plot", ".distributions", ".simulation"])
def test_a_public_class_shows_its_source_and_stays_where_pickles_look(module):
    module = importlib.import_module(f"skgof{module}")
    classes = [cls for name in module.__all__ if inspect.isclass(cls := getattr(module, name))]
    assert classes
    for cls in classes:
        assert f"class {cls.__name__}" in inspect.getsource(cls)
        assert f"{cls.__module__}.{cls.__name__}" in CLASS_PATHS


def test_every_released_path_of_a_class_can_be_unpickled():
    for path in CLASS_PATHS:
        module, name = path.rsplit(".", 1)
        assert pickle.loads(f"c{module}\n{name}\n.".encode()).__name__ == name


def test_threads_can_be_the_first_to_ask_for_an_old_module():
    names = ["result.GofResult", "raw.Raw", "planning.Fitted", "diagnosis.Remainder"]
    pickles = ["cskgof._procedures.{}\n{}\n.".format(*name.split(".")).encode() for name in names]
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-6)
    try:
        for _ in range(50):
            for module in [name for name in sys.modules if name.startswith("skgof._procedures")]:
                del sys.modules[module]
            with ThreadPoolExecutor(4) as pool:
                found = [cls.__name__ for cls in pool.map(pickle.loads, pickles)]
            assert found == [name.split(".")[1] for name in names]
    finally:
        sys.setswitchinterval(interval)


@pytest.mark.parametrize("name", ["result", "remainder", "pipeline"])
def test_format_1_opens_in_a_process_that_has_not_imported_skgof(name):
    data = gzip.decompress((stored.HERE / "format1" / f"{name}.pickle.gz").read_bytes())
    code = "import pickle, sys; print(type(pickle.load(sys.stdin.buffer)[0]).__name__)"
    out = subprocess.run([sys.executable, "-c", code], input=data, capture_output=True, check=True)
    assert out.stdout.decode().strip() == type(pickle.loads(data)[0]).__name__


@pytest.mark.parametrize(
    "name",
    [
        "Normal",
        "Exponential",
        "Laplace",
        "Logistic",
        "GumbelRight",
        "GumbelLeft",
        "LogNormal",
        "Weibull",
        "Gamma",
        "Uniform",
    ],
)
def test_every_family_of_format_1_is_where_its_pickles_look(name):
    assert pickle.loads(f"cskgof._core.families.named\n{name}\n.".encode()).__name__ == name


def test_what_a_later_version_stored_gets_a_clear_error(rng):
    test = NormalityTest().fit(rng.normal(size=100))
    for value in (test, test.result_):
        state = value.__getstate__()
        later = state | {"skgof_format": state["skgof_format"] + 1}
        for changed in (later, state | {"new": {"skgof_tag": "unheard of"}}):
            with pytest.raises(ValueError, match=r"later version of skgof.*Upgrade") as error:
                object.__new__(type(value)).__setstate__(changed | {"skgof_version": "9.1.0"})
            assert "to 9.1.0 or later" in str(error.value)
            assert f"installed one ({skgof.__version__})" in str(error.value)


def test_a_state_records_the_version_and_the_loaded_object_does_not(rng):
    test = NormalityTest().fit(rng.normal(size=100))
    for value in (test, test.result_):
        assert value.__getstate__()["skgof_version"] == skgof.__version__
        assert vars(pickle.loads(pickle.dumps(value))).keys() == vars(value).keys()


def test_importing_the_package_makes_up_no_module():
    code = (
        "import sys, skgof; print([name for name, module in sys.modules.items() "
        "if name.startswith('skgof') and not hasattr(module, '__file__')])"
    )
    out = subprocess.run([sys.executable, "-c", code], capture_output=True, check=True)
    assert out.stdout.decode().strip() == "[]"


def test_columns_that_share_resamples_store_their_counts_once(rng, tmp_path):
    test = RaoRobsonTest(n_resamples=999, random_state=0, pvalue_method="bootstrap")
    joblib.dump(test.fit(rng.normal(size=(200, 20))), tmp_path / "test")
    counts, statistics = 999 * test.n_bins_ * 8, 999 * 8
    assert (tmp_path / "test").stat().st_size < 20 * statistics + 5 * counts


class Renamed(type(stats.cauchy)):
    pass


def test_a_family_of_ones_own_is_not_mistaken_for_scipys(rng):
    x = rng.standard_cauchy(100)
    test = RaoRobsonTest(Renamed(name="norm"), pvalue_method="asymptotic").fit(x)
    loaded = pickle.loads(pickle.dumps(test))
    assert type(loaded.distribution) is Renamed
    assert loaded.score(np.cbrt(x)) == test.score(np.cbrt(x))


@pytest.mark.skipif(not hasattr(stats, "Binomial"), reason="These random variables are newer.")
@pytest.mark.parametrize("is_discrete", [False, True])
def test_a_random_variable_loads_under_its_name_in_format_12(is_discrete, rng):
    null = stats.Binomial(n=9, p=0.4) if is_discrete else stats.Normal(mu=1.0, sigma=2.0)
    x, new = null.sample((2, 300), rng=rng)
    test = RaoRobsonTest(null, random_state=0).fit(x)
    state = copy.deepcopy(test.__getstate__())
    renamed = []

    def as_format_12(value):
        if isinstance(value, dict):
            if "specified" in str(value.get("skgof_tag")) and "law" not in value:
                value["law"] = value.pop("distribution")
                renamed.append(value)
            value = list(value.values())
        for item in value if isinstance(value, list | tuple) else []:
            as_format_12(item)

    as_format_12(state)
    assert renamed
    loaded = object.__new__(RaoRobsonTest)
    loaded.__setstate__(state | {"skgof_format": 12})
    assert loaded.score(new) == test.score(new)
