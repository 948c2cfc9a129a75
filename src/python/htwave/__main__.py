"""Draws the overview of a result: convergence, ranks, active wavelets or quantities, and a slice."""

import argparse
import os

from . import load, plot


def main() -> None:
    parser = argparse.ArgumentParser(prog="python3 -m htwave", description=__doc__)
    parser.add_argument("result", help="a result file, such as u.h5")
    parser.add_argument("picture", help="the file to write, such as overview.png, .pdf or .svg")
    parser.add_argument("--time", type=float, help="of an evolution: this stored time (default: the last)")
    arguments = parser.parse_args()
    try:
        figure = plot.overview(load(arguments.result), arguments.time)
        formats = figure.canvas.get_supported_filetypes()
        if os.path.splitext(arguments.picture)[1][1:].lower() not in formats:
            parser.error(f"the picture's name must end in one of: {', '.join(formats)}")
        figure.savefig(arguments.picture, dpi=100)
    except OSError as error:
        parser.exit(4, f"htwave: {error}\n")
    except ValueError as error:
        parser.error(str(error))


if __name__ == "__main__":
    main()
