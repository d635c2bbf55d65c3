"""Converting Polars and Arrow tables to pandas. They have no index, so their column of dates becomes it."""

from typing import Any

import numpy as np
import pandas as pd

from vbport.data.dates import dates_of, has_dates, parse_labels
from vbport.data.reading import vocabulary
from vbport.errors import DataError
from vbport.support.options import list_names

_NEED_NO_CONVERSION = (pd.DataFrame, pd.Series, np.ndarray, list, tuple, dict, str, float, int, type(None))


def as_pandas(data: Any, name: str) -> Any:
    """Convert another library's table or column to pandas. Anything else is unchanged."""
    if isinstance(data, _NEED_NO_CONVERSION):
        return data
    import narwhals as nw

    table = nw.from_native(data, pass_through=True, allow_series=True)
    if isinstance(table, nw.LazyFrame):
        table = table.collect()
    if isinstance(table, nw.Series) and table.implementation.is_polars():
        return pd.Series(_polars_values(table), name=table.name or None)
    if isinstance(table, nw.DataFrame) and table.implementation.is_polars():
        # Column by column, since the `to_pandas` of Polars needs pyarrow.
        return _index_by_date(
            pd.DataFrame({label: _polars_values(table[label]) for label in table.columns}), name
        )
    if not hasattr(table, "to_pandas"):
        return data
    converted = table.to_pandas()
    return _index_by_date(converted, name) if isinstance(converted, pd.DataFrame) else converted


def _polars_values(column: Any) -> Any:
    """Return a Polars column's values in a form that pandas takes."""
    import narwhals as nw

    if column.dtype == nw.Datetime and column.dtype.time_zone:
        instants = column.dt.convert_time_zone("UTC").dt.replace_time_zone(None).to_numpy()
        return pd.DatetimeIndex(instants, tz="UTC").tz_convert(column.dtype.time_zone)
    if column.dtype == nw.Date:
        return column.cast(nw.Datetime("us")).to_numpy()
    return (column.cast(nw.Float64) if column.dtype == nw.Decimal else column).to_numpy()


def _index_by_date(frame: pd.DataFrame, name: str) -> pd.DataFrame:
    """Move the frame's one column of dates, if it has one, to the index."""
    if has_dates(frame.index) or not frame.columns.is_unique:
        return frame
    found = {}
    for label, column in frame.items():
        # Numbers are dates only under a header that says so.
        if column.dtype.kind not in "iuf" or vocabulary.role(str(label)) in (
            "date",
            "time",
            "month",
            "period",
        ):
            labels = parse_labels(pd.Index(column), name)
            if dates_of(labels) is not None:
                found[label] = labels
    if len(found) > 1:
        raise DataError(f"the {name} have dates in the columns {list_names(found)}. Keep one of them.")
    if not found:
        return frame
    label, labels = found.popitem()
    return frame.drop(columns=label).set_axis(labels)
