"""The notes and warnings of one run of a command, kept for its HTML page and its JSON."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_notes: ContextVar[list[str] | None] = ContextVar("vbport_run_notes", default=None)


@contextmanager
def recording_run_notes() -> Iterator[list[str]]:
    """Yield the list that holds the notes of the run inside this context."""
    notes: list[str] = []
    token = _notes.set(notes)
    try:
        yield notes
    finally:
        _notes.reset(token)


def merge_run_notes(notes: Iterable[str] = ()) -> list[str]:
    """Add these notes to the run's, and return them all, each once. Outside a run, return only these."""
    recorded = _notes.get()
    if recorded is None:
        return list(notes)
    recorded.extend(notes)
    return list(dict.fromkeys(recorded))
