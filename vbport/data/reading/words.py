"""The former name of `vocabulary`."""

from vbport.data.reading.vocabulary import role

__all__ = ["role"]
