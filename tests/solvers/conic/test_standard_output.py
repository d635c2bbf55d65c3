import os

from vbport.solvers.conic.standard_output import redirect_standard_output


def test_output_from_below_python_is_diverted_and_then_restored(capfd):
    with redirect_standard_output():
        os.write(1, b"noise")
    os.write(1, b"result")
    assert tuple(capfd.readouterr()) == ("result", "noise")
