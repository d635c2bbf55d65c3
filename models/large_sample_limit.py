"""The variational factors approaching their large-sample limit."""

import sys

from vbport.cli.app import main

if __name__ == "__main__":
    main(["consistency", "--experiment", "limit", "--plot", "large_sample_limit.png", *sys.argv[1:]])
