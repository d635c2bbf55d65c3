"""How often the test of Sharpe ratios rejects at 5%, on simulated strategies whose true ratios are known."""

import argparse

import numpy as np
import pandas as pd
from common import print_markdown, run_study
from scipy.signal import lfilter

from vbport.backtest.significance import compare_sharpe

PROCESSES = ("normal", "heavy tails", "volatility clusters", "autocorrelated", "all three")
RIVALS = 5
_SHARPE, _CORRELATION, _BURN_IN = 0.2, 0.8, 50


def simulate(process: str, repetitions: int, periods: int, generator: np.random.Generator) -> np.ndarray:
    """Repetitions × periods × strategies, all with the same Sharpe ratio and different volatilities."""
    shape = (repetitions, periods + _BURN_IN, 1 + RIVALS)
    common = generator.standard_normal((*shape[:2], 1))
    shocks = np.sqrt(_CORRELATION) * common + np.sqrt(1 - _CORRELATION) * generator.standard_normal(shape)
    if process in ("heavy tails", "all three"):  # Student's t with 6 degrees of freedom
        shocks *= np.sqrt(4 / generator.chisquare(6, common.shape))
    if process in ("volatility clusters", "all three"):  # GARCH(1, 1)
        variance = np.ones((repetitions, 1 + RIVALS))
        for period in range(shape[1]):
            shocks[:, period] *= np.sqrt(variance)
            variance = 0.05 + 0.10 * shocks[:, period] ** 2 + 0.85 * variance
    if process in ("autocorrelated", "all three"):  # AR(1)
        shocks = lfilter([np.sqrt(1 - 0.3**2)], [1, -0.3], shocks, axis=1)
    return (_SHARPE + shocks[:, _BURN_IN:]) * np.linspace(0.02, 0.05, 1 + RIVALS)


def rejection_rates(samples: np.ndarray) -> dict[str, float]:
    tests = np.array([compare_sharpe(pd.DataFrame(sample), 0, 12, 0.95).to_numpy() for sample in samples])
    _, _, lower, upper, p_value, p_adjusted = np.moveaxis(tests, -1, 0)
    return {
        "one test": (p_value < 0.05).mean(),
        "any of five, not adjusted": (p_value < 0.05).any(axis=1).mean(),
        "any of five, adjusted": (p_adjusted < 0.05).any(axis=1).mean(),
        "any interval misses": ((lower > 0) | (upper < 0)).any(axis=1).mean(),
    }


def study(arguments: argparse.Namespace) -> None:
    generator = np.random.default_rng(arguments.random_state)
    rows = {
        f"{process}, {periods}": rejection_rates(simulate(process, arguments.repetitions, periods, generator))
        for process in PROCESSES
        for periods in (60, 120, 600)
    }
    print_markdown("False alarms at 5%", pd.DataFrame(rows).T.rename_axis("returns, periods"), ".1%")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repetitions", type=int, default=2000)
    parser.add_argument("--random-state", type=int, default=0)
    run_study(study, parser)


if __name__ == "__main__":
    main()
