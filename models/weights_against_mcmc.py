"""The distance between variational and MCMC weights as the history grows, beside plug-in Markowitz."""

import sys

from vbport.cli.app import main

if __name__ == "__main__":
    main(["consistency", "--experiment", "weights", "--plot", "weights_against_mcmc.png", *sys.argv[1:]])
