"""Runs a run folder's tasks in the foreground until SIGINT, SIGTERM or SIGHUP."""

import argparse
import logging
import sys
import time

from orbline.errors import OrblineError
from orbline.logformat import formatter
from orbline.rundir import RunDir

from .rtexec import Supervisor

_TICK_S = 0.2


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m orbline.supervisor", description=__doc__)
    parser.add_argument("dir", help="the run folder")
    handler = logging.StreamHandler()
    handler.setFormatter(formatter())
    try:
        supervisor = Supervisor(RunDir.open(parser.parse_args().dir))
        supervisor.log.addHandler(handler)
        with supervisor:
            while not supervisor.signals:
                supervisor.step()
                time.sleep(_TICK_S)
    except OrblineError as error:
        sys.exit(f"orbline: {error}")


if __name__ == "__main__":
    main()
