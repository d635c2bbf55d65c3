"""`vbport rebalance`: the orders that take an account to target weights. It needs no history."""

from functools import partial
from typing import Annotated

from vbport.cli import flags
from vbport.cli.flag_groups import flag, with_flag_groups
from vbport.cli.order_flags import OrderFlags
from vbport.cli.output import Format, FormatOption, check_outputs, write_files_first
from vbport.cli.rebalance.flags import Target, TradingFlags
from vbport.cli.returns_source import ReturnsSource
from vbport.cli.tax_flags import TaxFlags


@with_flag_groups
def rebalance(
    *,
    source: ReturnsSource,
    target: Target,
    account_flags: flags.AccountFlags,
    order_flags: OrderFlags,
    trading: TradingFlags,
    tax_flags: TaxFlags,
    groups: Annotated[
        str | None, flag(flags.OUTPUT, "A file of each asset's group, for totals.", metavar="FILE[:COLUMN]")
    ] = None,
    report: flags.Report = None,
    output_format: FormatOption = Format.table,
) -> None:
    """Turn target weights into an account's orders. A FILE of prices adds the risk before and after.

    vbport rebalance --holdings positions.csv --target SPY=0.6,TLT=0.4
    vbport rebalance --holdings positions.csv --target mix.csv --deposit 2000 --no-sell
    vbport rebalance --holdings lots.csv --target mix.csv --short-term 0.37 --long-term 0.2
    """
    from vbport.cli.account_orders import save_orders
    from vbport.cli.rebalance.output import print_rebalancing
    from vbport.cli.rebalance.planning import plan_rebalancing
    from vbport.report.account_page import write_account_page

    check_outputs([report, order_flags.save], [source, target, account_flags, trading, groups], picture=None)
    orders = plan_rebalancing(source, target, account_flags, order_flags, trading, tax_flags, groups)
    name = ", ".join(path.stem for path in account_flags.holdings or []) or "a new account"
    write_page = partial(write_account_page, f"Rebalancing: {name}", orders, ())
    with write_files_first((order_flags.save, partial(save_orders, orders)), (report, write_page)):
        print_rebalancing(orders, output_format)
