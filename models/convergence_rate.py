"""The objective against iterations for both solvers, beside the 1/k rate."""

import sys

from vbport.cli.app import main

if __name__ == "__main__":
    main(["consistency", "--experiment", "rate", "--plot", "convergence_rate.png", *sys.argv[1:]])
