"""What can go wrong in a search, beyond a bad option."""

from vbport.errors import VbportError, VbportWarning


class SearchError(VbportError, RuntimeError):
    """No trial gave a usable value."""


class StorageError(VbportError, ValueError):
    """The stored study cannot be opened, or belongs to another search."""


class SearchWarning(VbportWarning):
    """The search goes on, but something casts doubt on it, such as failed trials."""
