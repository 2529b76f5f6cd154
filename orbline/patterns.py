"""Regular expressions as parameter files write them: POSIX classes, matched against the whole text."""

import re
import warnings
from collections.abc import Iterable
from functools import lru_cache

from orbline.errors import OrblineError

_CLASSES = {
    "alnum": "a-zA-Z0-9",
    "alpha": "a-zA-Z",
    "blank": r" \t",
    "cntrl": r"\x00-\x1f\x7f",
    "digit": "0-9",
    "graph": "!-~",
    "lower": "a-z",
    "print": " -~",
    "punct": r"!-/:-@\[-`{-~",
    "space": r"\s",
    "upper": "A-Z",
    "xdigit": "0-9a-fA-F",
}
_ESCAPE_OR_CLASS = re.compile(r"\\.|\[:(\w+):\]")


def _translate(found: re.Match[str]) -> str:
    if found[1] is None:
        return found[0]
    if found[1] not in _CLASSES:
        raise re.error(f"there is no class {found[0]}")
    return _CLASSES[found[1]]


@lru_cache(maxsize=4096)
def compile_pattern(text: str) -> re.Pattern[str]:
    try:
        with warnings.catch_warnings():
            # Python warns that "[[" and "&&" in a set may change meaning; in POSIX they are ordinary.
            warnings.simplefilter("ignore", FutureWarning)
            return re.compile(_ESCAPE_OR_CLASS.sub(_translate, str(text)))
    except (re.error, OverflowError, RecursionError) as error:
        hint = "; write .* for any text" if text.startswith("*") else ""
        raise OrblineError(f"'{text}' is not a regular expression ({error}){hint}") from None


@lru_cache(maxsize=65536)
def matches(pattern: str, text: str) -> bool:
    """Whether the whole of `text` fits."""
    return compile_pattern(pattern).fullmatch(text) is not None


def selected(text: str, select: Iterable[str], reject: Iterable[str]) -> bool:
    return any(matches(each, text) for each in select) and not any(matches(each, text) for each in reject)
