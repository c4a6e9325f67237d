import io
import threading
import time
from types import SimpleNamespace

import pytest
from scipy import stats
from sklearn.linear_model import Ridge

from skgof import ModelCheck, RaoRobsonTest
from skgof._inference import progress


class Screen(io.StringIO):
    terminal = True

    def isatty(self):
        return self.terminal

    def wait_for(self, text):
        """Hold up the work until the text is shown, or clearly will not be."""
        for _ in range(2000 if self.terminal else 5):
            if text in self.getvalue():
                return
            time.sleep(0.005)


@pytest.fixture
def screen(monkeypatch):
    screen = Screen()
    monkeypatch.setattr(progress, "sys", SimpleNamespace(stderr=screen, modules={}))
    monkeypatch.setattr(progress, "PATIENCE", 0)
    monkeypatch.setattr(progress, "_TICK", 0.002)
    return screen


def slow_fit(screen, rng, **options):
    class Slow(type(stats.norm)):
        def _rvs(self, size=None, random_state=None):
            screen.wait_for("bootstrap: ")
            return random_state.standard_normal(size)

    RaoRobsonTest(Slow(name="slow")(), **options).fit(rng.normal(size=20))


def test_a_terminal_shows_a_bar_and_is_left_clean(screen, rng):
    threads = threading.active_count()
    slow_fit(screen, rng)
    *drawn, last, end = screen.getvalue().split("\r")
    assert any("bootstrap: " in line and "/9999" in line for line in drawn)
    assert (last.strip(), end, threading.active_count()) == ("", "", threads)


def test_a_log_gets_none_but_a_notebook_does(screen, rng):
    screen.terminal = False
    slow_fit(screen, rng)
    assert screen.getvalue() == ""
    shell = SimpleNamespace(kernel=object())
    progress.sys.modules["IPython"] = SimpleNamespace(get_ipython=lambda: shell)
    slow_fit(screen, rng)
    assert "bootstrap: " in screen.getvalue()


def test_short_work_shows_none(screen, monkeypatch, rng):
    monkeypatch.setattr(progress, "PATIENCE", 3600)
    RaoRobsonTest().fit(rng.normal(size=20))
    assert screen.getvalue() == ""


def test_a_models_folds_are_shown_and_its_error_ends_the_bar(screen, rng):
    class Failing(Ridge):
        def fit(self, X, y):
            screen.wait_for("fitting: " if len(y) == 50 else "folds: ")
            if len(y) < 50:
                raise ZeroDivisionError
            return super().fit(X, y)

    with pytest.raises(ZeroDivisionError):
        ModelCheck(Failing()).fit(rng.normal(size=(50, 2)), rng.normal(size=50))
    assert "fitting: " in screen.getvalue()
    assert "0/5" in screen.getvalue()
    assert screen.getvalue().endswith("\r")
    assert not progress._stages
