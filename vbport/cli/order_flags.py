"""The flags of an account's orders, which `rebalance` and `allocate` share."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from vbport.cli.flag_groups import flag
from vbport.cli.flags import ACCOUNT, OUTPUT
from vbport.cli.parsing import as_flag
from vbport.errors import OptionError


@dataclass(frozen=True)
class OrderFlags:
    """The flow of money, the band, fractional shares, the date of the trade, and the file of orders."""

    deposit: Annotated[float | None, flag(ACCOUNT, "Money to add to the account, and invest.")] = None
    withdraw: Annotated[float | None, flag(ACCOUNT, "Money that the orders must raise.")] = None
    band: Annotated[
        float | None, flag(ACCOUNT, "If all weights are this near their targets, trade only the flow.")
    ] = None
    fractional: Annotated[bool, flag(ACCOUNT, "Trade fractions of a share.", "--fractional")] = False
    fractional_list: Annotated[
        list[str] | None, flag(ACCOUNT, "Trade fractions of these assets only.", metavar="NAME,...|FILE")
    ] = None
    date: Annotated[
        str | None,
        flag(
            ACCOUNT,
            "The date of the trade, for tax and exchange rates. Default: today.",
            metavar="YYYY-MM-DD",
        ),
    ] = None
    save: Annotated[Path | None, flag(OUTPUT, "Write the orders to a CSV file.")] = None

    @property
    def flow(self) -> float:
        """The deposit, or if negative the withdrawal."""
        from vbport.support.options import check_number

        if self.deposit is not None and self.withdraw is not None:
            raise OptionError("both --deposit and --withdraw were given. Give their difference as one.")
        if self.withdraw is not None:
            return 0.0 - check_number("--withdraw", self.withdraw, at_least=0)
        return check_number("--deposit", self.deposit or 0.0, at_least=0)

    def refuse_without_account(self) -> None:
        """Raise if any of these flags is given, where there are no shares or cash to make orders from."""
        for name, given in vars(self).items():
            if given is not None and given is not False:
                raise OptionError(
                    f"{as_flag(name)} is for orders, which need an account. Add --cash, or "
                    "--holdings with shares."
                )
