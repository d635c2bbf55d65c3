"""Files and frames in, checked returns out."""

from vbport.data.examples import load_example

__all__ = ["load_example"]
