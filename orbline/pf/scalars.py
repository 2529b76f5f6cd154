"""Numbers, sizes, durations and Booleans, as people type them in parameter files. Bad text is a ValueError."""

import math
import re
from typing import Any

from orbline.pf.values import plain

_TRUE = ("yes", "y", "ok", "true", "t", "on", "1")
_FALSE = ("no", "n", "false", "f", "off", "0")
_UNSIGNED = r"\d+(?:[.,]\d*)?|\.\d+"


def scalar(value: Any) -> str:
    text = plain(value)
    if not isinstance(text, str):
        raise ValueError("expected one value, not a container")
    return text


def with_points(text: str) -> str:
    """Turns the decimal commas of a line's numbers into points."""
    if doubtful := re.search(r"(?<![\d.,])[1-9]\d{0,2},\d{3}(?![\d,])", text):
        raise ValueError(f"the comma in {doubtful[0]!r} may mark decimals or thousands; use a point or none")
    return re.sub(r"(?<=\d),(?=\d)", ".", text)


def number(text: str) -> float:
    pointed = with_points(text).replace("\N{MINUS SIGN}", "-")
    try:
        value = float(pointed)
    except ValueError:
        value = math.nan
    if not math.isfinite(value) or "_" in text:
        raise ValueError(f"{text!r} is not a number" if text else "needs a number")
    return value


def whole_number(text: str) -> int:
    if not (value := number(text)).is_integer():
        raise ValueError(f"{text!r} is not a whole number")
    return int(text) if text.isdigit() else int(value)


def is_yes(text: str) -> bool:
    return text.lower() in _TRUE


def boolean(text: str) -> bool:
    if text.lower() not in _TRUE + _FALSE:
        raise ValueError(f"{text!r} is neither yes nor no")
    return is_yes(text)


def size(value: Any) -> int:
    """Bytes, from a number with k, M, G or T in powers of 1024."""
    found = re.fullmatch(rf"({_UNSIGNED})\s*(?:([kmgt])i?)?b?", scalar(value), re.IGNORECASE)
    if not found:
        raise ValueError(f"{value!r} is not a size such as 512M")
    return int(number(found[1]) * 1024 ** " kmgt".index((found[2] or " ").lower()))


def duration(value: Any) -> float:
    """Seconds, from seconds, hours:minutes[:seconds], or a number with s, m, h or d."""
    text = scalar(value)
    if clock := re.fullmatch(r"(\d+):([0-5]?\d)(?::([0-5]?\d(?:[.,]\d*)?))?", text):
        return number(clock[1]) * 3600 + int(clock[2]) * 60 + float((clock[3] or "0").replace(",", "."))
    if found := re.fullmatch(rf"((?:{_UNSIGNED})(?:[eE][-+]?\d+)?)\s*(s|m|min|h|d)?", text):
        return number(found[1]) * {"s": 1, "m": 60, "h": 3600, "d": 86400}[(found[2] or "s")[0]]
    raise ValueError(f"{value!r} is not a duration such as 90, 15m or 1:30 (hours:minutes)")
