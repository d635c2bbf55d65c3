"""Files within the fixed limits that do not fit in the memory that is there."""

import gzip

import pandas as pd
import pytest

from vbport import DataError, read_returns
from vbport.data.reading.files import sources

WIDE = (
    b"date"
    + b"".join(b",a%d" % i for i in range(2000))
    + b"\n"
    + (b"2020-01-01" + b",1" * 2000 + b"\n") * 1000
)


@pytest.mark.parametrize(
    "content", [WIDE, b"date,a\n" + b"1,1\n" * 600_000, b"0" * 50_000_000], ids=["cells", "rows", "bytes"]
)
def test_a_small_archive_is_refused_before_it_is_parsed(save, monkeypatch, content):
    monkeypatch.setattr(sources, "total_memory", lambda: 40_000_000)
    monkeypatch.delattr(pd, "read_csv")
    with pytest.raises(DataError, match=r"needs at least .* GB of memory, and there is 0\.04 GB"):
        read_returns(save(gzip.compress(content, 1), "prices.csv.gz"))


def test_running_out_of_memory_is_a_data_error(save, prices, monkeypatch):
    def exhausted(*_, **__):
        raise MemoryError

    monkeypatch.setattr(pd, "read_csv", exhausted)
    with pytest.raises(DataError, match="does not fit in the memory"):
        read_returns(save(prices))
