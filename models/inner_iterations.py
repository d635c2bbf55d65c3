"""What too few fixed-point iterations do to the nested solver."""

import sys

from vbport.cli.app import main

if __name__ == "__main__":
    main(["consistency", "--experiment", "inner", "--plot", "inner_iterations.png", *sys.argv[1:]])
