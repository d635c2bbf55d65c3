"""Fits, reports and backtests that run in threads leave the process's handling of warnings alone."""

import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import matplotlib
import pytest

from tests.samples import market
from vbport import Constraints, VBPortfolio
from vbport.backtest import walk_forward
from vbport.errors import DataWarning
from vbport.objectives import MaxUtility
from vbport.report.style import styled_figure

RETURNS = market(72, 4)


def fit(objective, folder):
    VBPortfolio(objective=objective, calibrate=True).fit(RETURNS).risk_forecast()


def report(objective, folder):
    strategy = VBPortfolio(objective=objective, constraints=Constraints(upper=0.3)).fit(RETURNS)
    strategy.report(folder / f"{threading.get_ident()}.html")


def backtest(objective, folder):
    walk_forward(RETURNS, VBPortfolio(objective=objective), window=48, rebalance=12, check_risk=True)


@pytest.mark.parametrize("work", [fit, report, backtest])
def test_another_threads_warnings_are_filtered_and_shown_as_usual(work, tmp_path, recwarn):
    """Another thread warns during every solve, those of inner refits included."""
    work(MaxUtility(), tmp_path)  # Imports add filters of their own.
    sent = []

    class Interrupted(MaxUtility):
        def _warning(self, *arguments):
            sent.append(f"shown {len(sent)}")
            with ThreadPoolExecutor(1) as other:
                for text in (sent[-1], "ignored"):
                    other.submit(warnings.warn, text, DataWarning).result()

    warnings.simplefilter("always", DataWarning)
    warnings.filterwarnings("ignore", "ignored")
    recwarn.clear()
    before = list(warnings.filters), warnings.showwarning
    with ThreadPoolExecutor(1) as pool:
        pool.submit(work, Interrupted(), tmp_path).result()
    assert (warnings.filters, warnings.showwarning) == before
    assert len(sent) > 1
    assert [str(each.message) for each in recwarn] == sent


def test_warnings_still_work_after_many_calibrated_fits_overlap(tmp_path, recwarn):
    """Reports and backtests are left out: pandas calls `catch_warnings` in them, which could race."""
    fit(MaxUtility(), tmp_path)
    before = list(warnings.filters), warnings.showwarning
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda _: fit(MaxUtility(), tmp_path), range(100)))
    assert (warnings.filters, warnings.showwarning) == before
    VBPortfolio().fit(RETURNS.assign(flat=0.0))
    assert "'flat'" in str(recwarn.pop(DataWarning).message)


def test_threads_that_draw_restore_matplotlibs_settings():
    first_has_entered = threading.Event()
    second_has_entered = threading.Event()
    first_has_left = threading.Event()

    def second():
        assert first_has_entered.wait(60)
        with styled_figure():
            second_has_entered.set()
            assert first_has_left.wait(60)

    before = matplotlib.rcParams["font.size"]
    with ThreadPoolExecutor(1) as pool:
        future = pool.submit(second)
        with styled_figure():
            assert matplotlib.rcParams["font.size"] != before
            first_has_entered.set()
            second_has_entered.wait(0.2)
        first_has_left.set()
        future.result()
    assert matplotlib.rcParams["font.size"] == before
