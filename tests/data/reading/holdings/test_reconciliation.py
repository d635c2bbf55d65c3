"""An export's figures against each other: values, totals, weights, cash and dates."""

from pathlib import Path

import numpy as np
import pytest

from vbport import DataError, read_holdings
from vbport.support.warning import collect_warnings

CASES = Path(__file__).parents[1] / "cases"
HEADER = "Symbol,Description,Quantity,Price,Market Value\n"
ROWS = "AAA,Alpha,100,10.50,1050.00\nBBB,Beta,30,200.00,6000.00\nCASH,Cash,,,950.00\n"


def read(path):
    """Return the holdings, and the text of their warnings."""
    with collect_warnings() as collected:
        return read_holdings(path), " ".join(map(str, collected))


@pytest.mark.parametrize(
    ("name", "shares", "weights", "cash"),
    [
        ("depot_bare_percent.csv", {"DE0000000011": 40, "DE0000000022": 25, "NL0000000033": 300}, None, None),
        (
            "pension_two_sections.csv",
            {
                "Ash World Equity Index": 4000,
                "Oak Home Equity Index": 3600,
                "Elm Gilt Index": 2400,
                "Yew Retirement 2050": 4000,
            },
            [0.4, 0.3, 0.1, 0.2],
            None,
        ),
        ("sleeves_total_cash.csv", {"ASH": 400, "OAK": 600, "ELM": 250}, None, 9200),
        (
            "broker_japanese.csv",
            {"0011 とねりこ工業": 300, "0022 かしの木商事": 300, "0033 にれ電機": 100},
            None,
            None,
        ),
        ("lots_symbol_in_title.csv", {"ASH": 60}, None, None),
    ],
)
def test_whole_files(name, shares, weights, cash):
    found, said = read(CASES / name)
    assert (found.shares.to_dict(), found.cash, said) == (shares, cash, "")
    assert found.weights is None if weights is None else found.weights.tolist() == pytest.approx(weights)
    assert (found.shares * found.prices).tolist() == pytest.approx(found.values.tolist())


def test_prices_and_values_are_the_exports_own(save):
    text = """Symbol,Side,Quantity,Price (pence),Value (£)
AAA,Long,100,850,850
AAA,Long,300,850,2550
BBB,Short,10,2000,200
CCC,Long,5,,
"""
    found, said = read(save(text))
    assert found.prices.tolist() == pytest.approx([850, 2000, np.nan], nan_ok=True)
    assert found.values.tolist() == pytest.approx([3400, -200, np.nan], nan_ok=True)
    assert not said
    bare = read_holdings(save("asset,shares\nAAA,1\n"))
    assert (bare.prices, bare.values) == (None, None)


@pytest.mark.parametrize(
    "total",
    [
        "Total,,130,210.50,8000.00",
        "TOTAL,,130,105.25,8000.00",
        ",Grand Total,130,61.54,8000.00",
        "Total,,2,210.50,8000.00",
        "Portfolio,,130,,8000.00",
        "Portfolio,,130,61.54,8000.00",
        "ALL,Everything,130,210.50,8000.00",
        "Net assets,,,,8000.00",
        "Összesen,,130,,8000.00",
        "合計,,130,,8000.00",
    ],
)
def test_a_total_is_no_position(save, total):
    found, said = read(save(HEADER + ROWS + total))
    assert (found.shares.to_dict(), found.cash, said) == ({"AAA": 100, "BBB": 30}, 950, "")


@pytest.mark.parametrize(
    ("text", "assets"),
    [
        ("Symbol,Quantity,Price\nAAA,100,10\nBBB,30,200\nTotal,130,210\n", ["AAA", "BBB"]),
        ("Name,Quantity,Price,Value\nTotal,30,11,170\nAsh,10,5,50\nOak,20,6,120\n", ["Ash", "Oak"]),
        ("Name,Weight\nShares,60%\nBonds,40%\nPortfolio,100%\n", ["Shares", "Bonds"]),
        ("Name,Quantity,Price,Value\nShell,100,30,3000\nTotal,100,55,5500\n", ["Shell", "Total"]),
        ("Name,Quantity,Price\nShell,100,30\nTotal,100,55\n", ["Shell", "Total"]),
        ("Name,Quantity,Value\nAsh,10,100\nOak,20,400\nElm,30,500\n", ["Ash", "Oak", "Elm"]),
    ],
)
def test_totals_are_told_from_positions_by_their_numbers(save, text, assets):
    found = read_holdings(save(text))
    assert list((found.weights if found.shares is None else found.shares).index) == assets


@pytest.mark.parametrize(
    ("text", "figures"),
    [
        (HEADER + ROWS.replace("10.50", "1050.00"), ["'AAA'", "105,000.00", "1050.00"]),
        (HEADER + ROWS.replace("30,200", "3,200"), ["'BBB'", "600.00", "6000.00"]),
        (HEADER + "AAA,Alpha,1250,10.5,13.125\nBBB,Beta,2000,3.5,7.0\n", ["'AAA'", "'BBB'"]),
        (HEADER + ROWS + "Total,,,,12000.00\n", ["12,000.00", "8,000.00"]),
        (HEADER + ROWS + "Total,,,,6950.00\n", ["6,950.00", "8,000.00"]),
        (HEADER + ROWS + "\nAccount value:,12000.00\n", ["12,000.00", "8,000.00"]),
        ("Total value,12000.00\n\n" + HEADER + ROWS, ["12,000.00", "8,000.00"]),
        (HEADER + ROWS + "Total Cash,,,,2000.00\n", ["2,000.00", "950.00"]),
        (HEADER + ROWS + "\nTotal cash:,2000.00\n", ["2,000.00", "950.00"]),
        (HEADER + ROWS + "\nCash balance:,2000.00\n", ["2,000.00", "950.00"]),
        ("Symbol,Quantity,Price\nAAA,10,5\nCash,10,1\nTotal Cash,400,1\n", ["400.00", "10.00"]),
        ("Symbol,Shares,Weight\nAAA,10,20%\nBBB,5,15%\n", ["35.0%"]),
        ("asset,weight\nAAA,0.9\nBBB,0.7\n", ["160.0%"]),
        ("asset,weight\nAAA,0.5\nBBB,0.2\nCash,0.1\n", ["80.0%"]),
    ],
)
def test_a_contradiction_is_named_with_both_figures(save, text, figures):
    found, said = read(save(text))
    assert all(figure in said for figure in figures), said
    assert " ".join(found._discrepancies) == said


@pytest.mark.parametrize(
    "text",
    [
        HEADER + ROWS + "Total,,,,8000.00\n",
        HEADER + ROWS + "Total,,,,7050.00\n",
        HEADER + ROWS + "Total Cash,,,,950.00\nTotal,,,,8000.00\n",
        "Account value:,8000.00\n\n" + HEADER + ROWS + "\nTotal:,3\n",
        HEADER + "Total,,,,8000.00\n" + ROWS,
        HEADER + "AAA,Alpha,0.013,10.50,0.14\nBBB,Beta,100000,0.01,1400\n",
        HEADER + "912828XX1,US TREASURY NOTE 2.5% 2031,10000,98.50,9975.00\n",
        HEADER + "AAA 250321C00010000,CALL ALPHA,2,1.50,300.00\n",
        "Ticker,Shares,Price,Value ($000)\nAAA,100000,10.50,1050\n",
        "Ticker,Shares,Price,Currency,Value in EUR\nAAA,10,50,USD,460\nBBB,10,20,USD,184\nCCC,1,70,EUR,70\n",
        "Ticker,Shares,Price,FX,Value\nAAA,10,50,0.92,460\nCCC,1,70,1,70\n",
        "Ticker,Shares,Price,Value\nAAA,10,$50,€460\n",
        "asset,weight\nAAA,0.5\nBBB,0.2\n",
        "asset,weight\nAAA,0.9\nBBB,0.7\nCash,-0.6\n",
        "Symbol,Shares,Weight\nAAA,10,50%\nBBB,-5,-50%\n",
    ],
)
def test_figures_that_agree_are_no_discrepancy(save, text):
    assert read(save(text))[0]._discrepancies == ()


@pytest.mark.parametrize(
    ("text", "weights"),
    [
        ("Ticker,Shares,Value,%\nA,1,600,60\nB,1,400,40\n", [0.6, 0.4]),
        ("Ticker,Shares,Value,%\nA,1,600,30\nB,1,400,70\n", None),
        ("Ticker,Shares,Gain,%,Value,%\nA,1,5,3.5,600,60\nB,1,9,7.1,400,40\n", [0.6, 0.4]),
        ("Ticker,Shares,%\nA,1,12.5\nB,1,3.1\n", None),
        ("Ticker,Shares,Value,in %\nA,1,600,12.5\nB,1,400,3.1\n", None),
        ("Ticker,%\nA,60\nB,30\n", [0.6, 0.3]),
        (
            "Pot,Fund,Units,Value,Weight\nx,A,1,100,50\ny,C,1,200,100\nx,B,1,100,50\nz,D,1,600,100\n",
            [0.1, 0.2, 0.1, 0.6],
        ),
        ("Fund,Units,Value,Weight\nA,1,300,75%\nB,1,100,25%\nC,1,600,100%\n", [0.3, 0.1, 0.6]),
        ("Fund,Units,Value,Weight\nA,1,500,100%\nB,1,500,100%\nCash,,-500,-100%\n", [1, 1]),
    ],
)
def test_percentages_are_weights_only_if_they_behave_so(save, text, weights):
    found = read_holdings(save(text)).weights
    assert found is None if weights is None else found.tolist() == pytest.approx(weights)


def test_gains_alone_are_refused(save):
    with pytest.raises(DataError, match="may be gains"):
        read_holdings(save("Name,Value,%\nAsh,600,12.5\nOak,400,30.1\n"))


@pytest.mark.parametrize(
    "text",
    [
        (CASES / "bonds_two_dates.csv").read_text(encoding="utf-8"),
        "Date,Ticker,Shares,Price,Cost\n2025-03-13,A,10,5,4\n2025-03-14,A,10,5.5,4\n",
        "VAL_DT,Ticker,Shares\n2025-03-13,A,10\n2025-03-14,A,12\n",
        "Business Date,Ticker,Shares,Cost\n20250313,A,10,5\n20250314,A,12,5\n",
        "Date,Ticker,Shares,Cost,Value\n2025-03-13,A,10,5,100\n2025-03-14,A,10,5,104\n",
        "Holdings as of 2025-03-13\nTicker,Shares\nA,10\n\nHoldings as of 2025-03-14\nTicker,Shares\nA,12\n",
        "Ticker,Shares,Price\n13 March 2025\nA,10,5\n14 March 2025\nA,12,5\n",
        "As of,Ticker,Shares\n2025-03-13,A,10\n\nAs of,Ticker,Shares\n2025-03-14,A,12\n",
    ],
)
def test_two_dates_of_one_book_are_not_added_up(save, text):
    with pytest.raises(DataError, match=r"listed for both .*13.* and .*14"):
        read_holdings(save(text))


@pytest.mark.parametrize(
    "text",
    [
        "Ticker,Bought on,Shares\nA,2025-03-13,10\nA,2025-03-14,12\n",
        "Ticker,When,Shares,Value\nA,2025-03-13,10,100\nA,2025-03-14,12,120\nB,2025-01-02,0,0\n",
        "Date,Ticker,Shares,Cost,Value\n2025-03-13,A,10,5,100\n2025-03-14,A,12,6,120\n",
        "Pension, 2025-03-13\nTicker,Shares\nA,10\n\nSavings, 2025-03-14\nTicker,Shares\nA,12\n",
        "Ticker,Shares,Valuation\nA,10,100\n\nTicker,Shares,Valuation\nA,12,120\n",
        "Account,As of,Ticker,Shares\n1,2025-03-13,A,10\n2,2025-03-14,A,12\n",
    ],
)
def test_lots_and_accounts_of_different_dates_are_added_up(save, text):
    assert read(save(text))[0].shares["A"] == 22


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (
            "Kontonummer;Namn;Kortnamn;Volym;Marknadsvärde;GAV (SEK);Valuta;ISIN;Typ\n"
            "1;Ask B;ASK B;1200;24600,00;18,20;SEK;SE0000000011;STOCK\n"
            "1;Ek;EK;7,5;900,00;99,00;SEK;SE0000000022;FUND\n",
            "cp1252",
        ),
        ("Namn;Kortnamn;Volym;Marknadsvärde\nAsk B;ASK B;1 200;24 600,00\nEk;EK;7,5;900,00\n", "utf-8"),
        (
            "コード,銘柄名,保有数量［株］,現在値［円］,時価評価額［円］\n"
            'ASK B,とねりこ,"1,200株",20.5円,"24,600円"\n'
            'EK,かし,7.5株,120円,900円\n,株式合計,,,"25,500円"\n',
            "cp932",
        ),
    ],
)
def test_swedish_and_japanese_headers(save, text, encoding):
    found, said = read(save(text.encode(encoding)))
    assert (found.shares.to_dict(), found.values.tolist(), said) == (
        {"ASK B": 1200, "EK": 7.5},
        [24600, 900],
        "",
    )
