"""The flags of `Taxes`, and merging them over a mandate file's."""

import dataclasses
from typing import TYPE_CHECKING, Annotated

from vbport.cli.flag_groups import table_flag, with_table_flags
from vbport.cli.parsing import without_none
from vbport.errors import OptionError
from vbport.support.option_table import OptionSection

if TYPE_CHECKING:
    from vbport.accounts.taxes import Taxes

_TAXES = "Estimated tax"


@dataclasses.dataclass(frozen=True)
@with_table_flags(_TAXES, OptionSection.TAXES)
class TaxFlags:
    """The fields of `Taxes`."""

    tax_method: Annotated[str | None, table_flag(_TAXES, "method", "fifo|least-tax|average")] = None


def merge_taxes(taxes: "Taxes | None", flags: TaxFlags) -> "Taxes | None":
    """Return `taxes` with the flags in place of its fields. Without a mandate's, both rates must be given."""
    from vbport.accounts.taxes import Taxes

    changes = without_none(**vars(flags))
    if "tax_method" in changes:
        changes["method"] = changes.pop("tax_method")
    if taxes is not None:
        return dataclasses.replace(taxes, **changes)
    if not changes:
        return None
    if not {"short_term", "long_term"} <= changes.keys():
        raise OptionError(
            "an estimate of tax needs both rates, as in --short-term 0.37 --long-term 0.2. For a flat tax, "
            "give the same rate twice."
        )
    return Taxes(**changes)
