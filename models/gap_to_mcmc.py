"""How the gap to MCMC grows with the number of assets and the risk aversion."""

import sys

from vbport.cli.app import main

if __name__ == "__main__":
    main(["consistency", "--experiment", "gap", "--plot", "gap_to_mcmc.png", *sys.argv[1:]])
