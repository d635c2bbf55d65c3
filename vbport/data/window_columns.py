"""The columns that a backtest shows a wrapped strategy, and values by asset restated over them.

A pipeline or a search is given only the assets that can be held, while its options may name any.
"""

from collections.abc import Hashable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from vbport.data.labels import AssetLabels, as_mapping


class WindowColumns(NamedTuple):
    """The columns of one window, among all the assets of a backtest."""

    universe: pd.Index  # all the assets
    names: pd.Index  # the name in `universe` of each column
    labels: pd.Index  # the strategy's own label for each, which is its position if the window is an array

    @property
    def hidden_assets(self) -> pd.Index:
        """The names of the backtest's assets that are left out of this window, as they cannot be held."""
        return self.universe[~self.universe.isin(self.names)]

    def relabel(self, given: Any) -> Any:
        """Return a labelled vector or matrix under the strategy's labels. Anything else is unchanged."""
        if self.names.equals(self.labels) or not isinstance(given, pd.Series | pd.DataFrame):
            return given
        labels = dict(zip(self.names, self.labels, strict=True))
        return given.rename(labels) if given.ndim == 1 else given.rename(index=labels, columns=labels)

    def restate_names(self, where: str, names: Iterable[Hashable]) -> list[Hashable]:
        """Return the strategy's labels for these assets, omitting those left out of the window."""
        return list(self.restate(where, dict.fromkeys(names)))

    def restate(self, where: str, values: Any) -> Any:
        """Return values by name, or in the order of the universe, omitting assets left out of the window.

        A name that is not in the universe stays, and anything else is unchanged.
        """
        if isinstance(values, Mapping | pd.Series):
            given = as_mapping(where, values)
            labels = dict(zip(self.names, self.labels, strict=True))
            hidden = set(self.hidden_assets)
            spelled = AssetLabels(self.universe).respell(f"`{where}`", given)
            pairs = zip(spelled, given.values(), strict=True)
            return {labels.get(name, name): value for name, value in pairs if name not in hidden}
        is_positional = isinstance(values, tuple | list | np.ndarray) and len(values) == len(self.universe)
        if is_positional and len(self.names) < len(self.universe):
            return tuple(values[position] for position in self.universe.get_indexer(self.names))
        return values
