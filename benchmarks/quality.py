"""Prints each figure that the catalogue must reach beside the one measured, and fails on any miss.

The real data and the scoring tools are looked for in ORBLINE_SHARED (default: ../shared).
"""

import argparse
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import agreement
import bright
import cases
import clustering
import matching
import repeating
import tuning
from cases import Figure
from commands import Failure

from orbline.errors import OrblineError

CASES = cases.CASES | matching.CASES | agreement.CASES | bright.CASES | tuning.CASES
CASES |= clustering.CASES | repeating.CASES
_ROW = "{:<20} {:<50} {:<13} {:<6} {}"
_VERDICTS = {True: "pass", False: "FAIL", None: "-"}


def measure(case: str) -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as work:
        try:
            yield from CASES[case](Path(work))
        except (Failure, OrblineError, OSError) as error:
            yield Figure("runs to its end", "yes", str(error), False)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"default: all of {', '.join(CASES)}")
    names = parser.parse_args().cases or list(CASES)
    if unknown := [name for name in names if name not in CASES]:
        parser.error(f"there is no case {unknown[0]}; choose from {', '.join(CASES)}")
    print(_ROW.format("case", "figure", "asked", "result", "measured"))
    verdicts = []
    for name in names:
        for figure in measure(name):
            print(_ROW.format(name, figure.name, figure.asked, _VERDICTS[figure.passed], figure.measured), flush=True)
            verdicts.append(figure.passed)
    print(f"\n{verdicts.count(True)} passed, {verdicts.count(False)} failed")
    return int(False in verdicts)


if __name__ == "__main__":
    sys.exit(main())
