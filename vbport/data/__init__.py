"""Reading, validating and aligning data: returns, and the dated inputs that go with them."""

from vbport.data.examples import load_example

__all__ = ["load_example"]
