#!/usr/bin/python3
"""Prints the tables of docs/performance.md, each under its heading there. It needs two idle cores."""

from benchmarks import scaling, speed, uncertainty
from benchmarks.machine import STANDARD_DGEMM, Machine
from runs import parser

SECTIONS = {section.__name__: section for section in (
    speed.poisson, speed.baseline, speed.wider, speed.engine, speed.contrast, speed.eigen, speed.spectra,
    speed.drift, speed.evolutions, uncertainty.uncertainty,
    speed.stepping, scaling.growth, scaling.shares, scaling.scalapack, scaling.files, scaling.model)}


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--only", nargs="+", choices=SECTIONS, default=list(SECTIONS))
    arguments.add_argument("--force-field", action="append", default=[], metavar="'FILE [OPTIONS]'",
                           help="a problem file and options of eigen, for one more row of spectra; may be repeated")
    given = arguments.parse_args()
    machine = Machine(given.build, given.force_field)
    machine.match_vectors()
    print(f"dgemm runs at {machine.dgemm / 1e9:.1f} GFlop/s; seconds are scaled to {STANDARD_DGEMM / 1e9:.0f}.")
    for name in given.only:
        SECTIONS[name](machine)


if __name__ == "__main__":
    main()
