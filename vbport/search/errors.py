"""The exceptions and the warning that searches raise."""

from vbport.errors import VbportError, VbportWarning


class SearchError(VbportError, RuntimeError):
    """The search has no result, as when every trial has failed."""


class StorageError(VbportError, ValueError):
    """The stored study cannot be opened, or belongs to another search."""


class SearchWarning(VbportWarning):
    """The search continues, but its result may be unreliable, as when some trials have failed."""
