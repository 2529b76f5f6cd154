"""The form of a line in a task's log, for those who write it and those who read it."""

import logging
import re
import time

_LINE = re.compile(r"\d{4}-\d\d-\d\dT[\d:.]+Z (DEBUG|INFO|WARNING|ERROR|CRITICAL) (.*)")


def formatter() -> logging.Formatter:
    result = logging.Formatter("%(asctime)s.%(msecs)03dZ %(levelname)s %(message)s", "%Y-%m-%dT%H:%M:%S")
    result.converter = time.gmtime
    return result


def parse(line: str) -> tuple[str | None, str]:
    """Level and message. The level is None for other output, such as a traceback."""
    found = _LINE.fullmatch(line)
    return (found[1], found[2]) if found else (None, line)
