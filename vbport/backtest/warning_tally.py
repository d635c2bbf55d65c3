"""The warnings of a backtest's fits, merged and counted so that each is reported once."""

import pickle
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import NamedTuple

from vbport.numerics.threads import one_blas_pool, one_thread
from vbport.support.third_party_warnings import redirect_warnings

# Numbers change from window to window while the warning stays the same. Quoted names are kept.
_NAMES_AND_NUMBERS = re.compile(r"('[^']*')|\d[\d.,]*(?:e[-+]?\d+)?")


class Note(NamedTuple):
    """A message for a backtest's `notes`. With a category, it is also issued as a warning."""

    text: str
    category: type[Warning] | None = None


@dataclass
class CountedWarning:
    """One warning, as first worded, with the number of fits that issued it."""

    category: type[Warning]
    message: str
    first_fit: int
    last_fit: int
    count: int = 1


class WarningTally:
    """The warnings of a sequence of fits, merged where they differ only in their numbers."""

    def __init__(self) -> None:
        self.fit = 0  # the number of the fit that is running
        self._by_wording: dict[tuple[type[Warning], str], CountedWarning] = {}

    def record(self, warning: Warning) -> None:
        """Count a warning of the fit that is running."""
        self.add(CountedWarning(_picklable_category(type(warning)), str(warning), self.fit, self.fit))

    def add(self, counted: CountedWarning) -> None:
        """Merge in a count. Counts must come in the order of their fits, and a fit counts at most once."""
        wording = _NAMES_AND_NUMBERS.sub(lambda found: found[1] or "#", counted.message)
        known = self._by_wording.setdefault((counted.category, wording), counted)
        if counted.first_fit > known.last_fit:
            known.count += counted.count
            known.last_fit = counted.last_fit

    def __iter__(self) -> Iterator[CountedWarning]:
        return iter(self._by_wording.values())


@contextmanager
def tally_warnings() -> Iterator[WarningTally]:
    """Count this thread's warnings, from any library, instead of showing them. Set `fit` before each fit.

    The numerical libraries keep to one thread meanwhile, since threaded BLAS sums in another order and the
    results must not depend on `n_jobs`.
    """
    tally = WarningTally()
    # Each fit enters `one_blas_pool` too, which is quicker when it is already held.
    with one_thread, one_blas_pool, redirect_warnings(tally.record):
        yield tally


def _picklable_category(category: type[Warning]) -> type[Warning]:
    """Return the category, or UserWarning if it cannot be pickled or built from a message alone."""
    try:
        pickle.dumps(category("message"))
    except Exception:
        return UserWarning
    return category
