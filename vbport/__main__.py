"""The start and end of the `vbport` process."""

import gc


def run() -> None:
    """Run the command line. Searching the libraries' objects for garbage would take a third of the time."""
    gc.set_threshold(200_000)
    from vbport.cli.app import main

    try:
        main()
    finally:
        gc.freeze()  # Python searches once more on its way out.


if __name__ == "__main__":
    run()
