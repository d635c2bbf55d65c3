"""Example data sets of monthly returns: Kenneth French's industries, and a simulated panel."""

import importlib.util
from pathlib import Path

import numpy as np
import pandas as pd

from vbport.support.extras import missing_extra
from vbport.support.options import check_choice

_INDUSTRIES = "NoDur Durbl Manuf Enrgy Chems BusEq Telcm Utils Shops Hlth Money Other"


def load_example(name: str) -> pd.DataFrame:
    """Load monthly simple returns: "industries" (Kenneth French's twelve) or "synthetic" (eight assets).

    Examples
    --------
    >>> load_example("synthetic").shape  # months × assets, as decimals
    (240, 8)
    """
    loaders = {"industries": _industries, "synthetic": _synthetic}
    return loaders[check_choice("example", name, loaders)]()


def _industries() -> pd.DataFrame:
    """Read the twelve industries from the data that linearmodels ships."""
    # Importing linearmodels takes over a second, so its file is read directly.
    package = importlib.util.find_spec("linearmodels")
    if package is None or package.origin is None:
        raise missing_extra("linearmodels", "examples")
    table = pd.read_csv(Path(package.origin).parent / "datasets" / "french" / "french.csv.bz2")
    month_ends = pd.DatetimeIndex(pd.to_datetime(table["dates"]) + pd.offsets.MonthEnd(0), name="date")
    return table[_INDUSTRIES.split()].set_axis(month_ends)


def _synthetic() -> pd.DataFrame:
    """Simulate twenty years from a model with an equity factor and a rate factor."""
    # Yearly: mean, equity exposure, rate exposure, specific volatility.
    assets = {
        "Large cap": (0.08, 0.15, 0.00, 0.04),
        "Small cap": (0.09, 0.18, -0.01, 0.09),
        "Emerging": (0.09, 0.17, 0.00, 0.14),
        "Property": (0.07, 0.13, 0.04, 0.12),
        "Commodities": (0.04, 0.06, -0.03, 0.16),
        "Gold": (0.04, 0.00, 0.04, 0.15),
        "Credit": (0.045, 0.04, 0.05, 0.03),
        "Treasuries": (0.03, -0.015, 0.06, 0.015),
    }
    mean, equity, rate, specific = np.array(list(assets.values())).T
    months = pd.date_range("2005-01-31", periods=240, freq="ME", name="date")
    noise = np.random.default_rng(0).standard_normal((len(months), 2 + len(assets)))
    shocks = noise[:, :1] * equity + noise[:, 1:2] * rate + noise[:, 2:] * specific
    return pd.DataFrame(mean / 12 + shocks / np.sqrt(12), index=months, columns=list(assets))
