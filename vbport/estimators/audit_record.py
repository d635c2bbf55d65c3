"""The record of a fit that an auditor needs to repeat it: versions, options, input digests and results."""

import dataclasses
import hashlib
import inspect
import math
import platform
from collections.abc import Mapping
from importlib import metadata
from typing import Any

import numpy as np
import pandas as pd

from vbport.data.dated_tables import DatedTable
from vbport.estimators.records import Fit

FORMAT_VERSION = 1
_PACKAGES = ("vbport", "numpy", "scipy", "pandas", "numba", "scikit-learn", "clarabel", "daqp", "highspy")
_MAX_LISTED_NUMBERS = 10_000  # An array or a table of more is recorded by its digest alone.


def audit_record(
    strategy: str, options: Mapping[str, Any], fit: Fit[Any], weights: pd.Series, limits: pd.DataFrame
) -> dict[str, Any]:
    """Return the record as a dict of strings, finite numbers, lists and dicts."""
    history = fit.history
    return {
        "format_version": FORMAT_VERSION,
        "versions": {"python": platform.python_version(), **{name: _version(name) for name in _PACKAGES}},
        "strategy": strategy,
        "last_date": as_json(history.index[-1]) if len(history.index) else None,
        "options": as_json(options),
        "inputs": {name: digest(value) for name, value in _inputs(fit).items()},
        "capital": fit.inputs.capital,
        "weights": as_json(weights),
        "converged": bool(fit.decision.converged),
        "limits": [as_json({"limit": key, **row}) for key, row in limits.iterrows()],
        "warnings": [str(warning) for warning in fit.warnings],
    }


def _inputs(fit: Fit[Any]) -> dict[str, Any]:
    """Return each input as the fit used it: checked, aligned, and cut off at its date."""
    history = fit.history
    assets = history.assets
    inputs: dict[str, Any] = {}
    if len(history.values):
        inputs["returns"] = [history.values, history.index, assets, history.investable]
    if fit.inputs.holdings is not None:
        inputs["holdings"] = [fit.inputs.holdings, assets]
    return inputs | {
        str(name): value for name, value in fit.inputs.market.series.items() if value is not None
    }


def digest(value: Any) -> str:
    """Return "sha256:" and a hash of the numbers and labels in `value`, which is the same on any machine."""
    hasher = hashlib.sha256()
    _feed(hasher, value)
    return f"sha256:{hasher.hexdigest()}"


def _feed(hasher: Any, value: Any) -> None:
    if isinstance(value, pd.DataFrame):
        value = [value.to_numpy(), value.index, value.columns]
    elif isinstance(value, pd.Series):
        value = [value.to_numpy(), value.index]
    elif isinstance(value, Mapping):
        value = list(value.items())
    elif not isinstance(value, np.ndarray | pd.Index | list | tuple) and _fields(value) is not None:
        value = list((_fields(value) or {}).items())
    if isinstance(value, np.ndarray) and value.dtype.kind in "biuf":
        numbers = np.where(np.isnan(value), np.nan, value + 0.0)  # NaN and zero each have two encodings.
        hasher.update(str(value.shape).encode())
        hasher.update(np.ascontiguousarray(numbers, dtype="<f8").tobytes())
    elif isinstance(value, np.ndarray | pd.Index | list | tuple):
        hasher.update(f"[{len(value)}]".encode())
        for item in value:
            _feed(hasher, item)
    else:
        hasher.update(f"{as_json(value)!r}\0".encode(errors="backslashreplace"))


def as_json(value: Any) -> Any:
    """Return an option's value in JSON's types. Infinities are text, and tables are described by a digest."""
    if isinstance(value, DatedTable):
        value = value.to_frame()
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, bool | int | str):
        return value
    if isinstance(value, float):
        if math.isnan(value):
            return None
        return value if math.isfinite(value) else str(value)
    if isinstance(value, pd.Timestamp):
        return value.date().isoformat() if value == value.normalize() else value.isoformat()
    if isinstance(value, pd.DataFrame) or getattr(value, "size", 0) > _MAX_LISTED_NUMBERS:
        return {"shape": list(value.shape), "digest": digest(value)}
    if isinstance(value, Mapping | pd.Series):
        return {str(as_json(key)): as_json(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | pd.Index | list | tuple):
        return (
            [as_json(item) for item in value.tolist()]
            if hasattr(value, "tolist")
            else list(map(as_json, value))
        )
    if inspect.isroutine(value):
        return {"function": value.__qualname__, "source": _source(value)}
    fields = _fields(value)
    if fields is not None:
        return {"class": type(value).__name__, **as_json(fields)}
    text = str(value)
    return type(value).__name__ if " at 0x" in text else text


def _fields(value: Any) -> dict[str, Any] | None:
    """Return the options of an estimator or a dataclass, or None for anything else."""
    if isinstance(value, type):
        return None
    if hasattr(value, "get_params"):
        return dict(value.get_params(deep=False))
    if dataclasses.is_dataclass(value):
        return {field.name: getattr(value, field.name) for field in dataclasses.fields(value) if field.init}
    if type(value).__module__.startswith("vbport.") and hasattr(value, "__dict__"):
        return {name: item for name, item in vars(value).items() if not name.startswith("_")}
    return None


def _source(function: Any) -> str | None:
    try:
        return inspect.getsource(function).strip()
    except (OSError, TypeError):  # as for a function that was typed at a prompt
        return None


def _version(package: str) -> str | None:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return None
