"""Numbers as they are written in a cell or qualified by a heading: decimal marks, units and directions."""

import re
from collections.abc import Sequence
from fractions import Fraction
from functools import cached_property

from orbline.textfile.words import plain, shown, words

LENGTHS = {"km": Fraction(1000), "m": Fraction(1), "ft": Fraction("0.3048"), "mi": Fraction("1609.344")}
SPEEDS = {"km/s": Fraction(1000), "m/s": Fraction(1), "ft/s": Fraction("0.3048")}
DURATIONS = {"s": Fraction(1), "ms": Fraction(1, 10**3), "us": Fraction(1, 10**6), "ns": Fraction(1, 10**9)}
DIRECTIONS = {"latitude": {"n": 1, "s": -1}, "longitude": {"e": 1, "w": -1}}
_SYNONYMS = (
    ("km/s", r"(?:km|kilomet(?:er|re)s?)(?:per|p)?s(?:ec|econd|1)?"),
    ("m/s", r"(?:m|met(?:er|re)s?)(?:per|p)?s(?:ec|econd|1)?"),
    ("ft/s", r"(?:ft|feet)(?:per)?s(?:ec|econd)?"),
    ("km", r"km|kilomet(?:er|re|ro)s?"),
    ("m", r"m(?:[ab]m?sl)?|met(?:er|re|ro)s?"),
    ("ft", r"ft|feet|foot"),
    ("mi", r"mi|miles?"),
    ("s", r"s|secs?|seconds?"),
    ("ms", r"ms|msec|milliseconds?"),
    ("us", r"[uμ]s|microseconds?"),
    ("ns", r"ns|nanoseconds?"),
)
_NO_UNIT = r"\b(?:in|(?:below|above)(?: mean)? sea level|[ab] ?m? ?s ?l|msl|wgs ?84|decimal|dec|dd|deg|degrees?)\b"
_COMPASS = {"north": "n", "south": "s", "east": "e", "west": "w"}
_GROUPED = r"[1-9]\d{{0,2}}(?:{}\d{{3}})+(?:{}\d*)?"
_PART = r"(\d+(?:[.,]\d*)?)"
_ANGLE = re.compile(rf"([-+]?) ?{_PART}(?:[°d: ]+{_PART}(?:['m: ]+{_PART})?)?[°'\" ]*")


def without_remarks(qualifier: str) -> str:
    """What is left of `in km below sea level` is `km`."""
    return "".join(dict.fromkeys(re.sub(_NO_UNIT, "", " ".join(words(qualifier))).split()))


def units_like(unit: str) -> dict[str, Fraction]:
    return next(units for units in (LENGTHS, SPEEDS, DURATIONS) if unit in units)


def unit_in(qualifier: str, units: Sequence[str] | dict[str, Fraction]) -> str | None:
    text = without_remarks(qualifier)
    return next((unit for unit, pattern in _SYNONYMS if unit in units and re.fullmatch(pattern, text)), None)


def direction_in(qualifier: str) -> str:
    text = without_remarks(qualifier)
    return _COMPASS.get(text, text)


def converted(value: float, unit: str, wanted: str) -> float:
    """By way of its decimal digits, so that 10600 m is the very number that 10.6 km is."""
    return value if unit == wanted else float(Fraction(repr(value)) * units_like(unit)[unit] / units_like(unit)[wanted])


class DecimalMarks:
    """What the rest of a file says about 1,234 or 1.234: a little over one, or a little over a thousand."""

    def __init__(self, text: str, delimiter: str) -> None:
        self._text, self._delimiter = text, delimiter

    @cached_property
    def comma_is_decimal(self) -> bool:
        return self._marks_decimals(",") or (self._delimiter == ";" and not self._has(r"\d+\.\d+"))

    @cached_property
    def point_is_decimal(self) -> bool:
        return not self._marks_decimals(",") or self._marks_decimals(r"\.")

    def _marks_decimals(self, mark: str) -> bool:
        number = rf"(?:(?:0|\d{{4,20}}){mark}\d+|\d{{1,3}}{mark}(?:\d\d?|\d{{4,}}))"
        if mark == self._delimiter:
            return re.search(rf'"[-+]?{number}"', self._text) is not None
        return mark[-1] in self._text and self._has(number)

    def _has(self, number: str) -> bool:
        edge = r"\s" if self._delimiter == " " else re.escape(self._delimiter) + r"\n"
        return re.search(rf'[{edge}][ "]{{0,40}}[-+\u2212]?{number}[ "]*(?:[{edge}]|$)', self._text) is not None


def parse_number(written: str, marks: DecimalMarks, unit: str, wanted: str) -> float:
    """In the `wanted` unit, if there is one, from `unit` unless it names its own. Raises ValueError with the cause."""
    found = re.fullmatch(r"'?([-+]?) ?([\d.,' ]*\d[.,]?)(e[-+]?\d+)? ?([^\W\d].*)?", _signs(written))
    if not found or (found[4] and not (wanted and (unit := unit_in(found[4], units_like(wanted)) or ""))):
        raise ValueError(f"{shown(written)} is not a number")
    sign, digits, exponent = found[1], found[2], found[3] or ""
    if not exponent and re.fullmatch(r"[1-9]\d{0,2}[.,]\d{3}", digits):
        mark, is_decimal = ("comma", marks.comma_is_decimal) if "," in digits else ("point", marks.point_is_decimal)
        if not is_decimal:
            raise ValueError(
                f"the {mark} in {shown(written)} may mark decimals or thousands; leave thousands ungrouped"
            )
    else:
        for group, decimal in ((",", r"\."), (r"\.", ","), ("[ ']", "[.,]")):
            if re.fullmatch(_GROUPED.format(group, decimal), digits):
                digits = re.sub(group, "", digits)
                break
    try:
        return converted(float(sign + digits.replace(",", ".") + exponent), unit, wanted)
    except (ValueError, OverflowError):
        raise ValueError(f"{shown(written)} is not a number") from None


def parse_angle(written: str, name: str, direction: str) -> float:
    """Degrees north or east, under a heading that may give a `direction`. Raises ValueError with the cause."""
    text = re.sub("|".join(_COMPASS), lambda word: _COMPASS[word[0]], _signs(written))
    letters = re.findall("[nsew]", text)
    if len(letters) > 1 or not (found := _ANGLE.fullmatch(re.sub("[nsew]", " ", text).strip())):
        raise ValueError(f"{shown(written)} is not a number")
    if letters and letters[0] not in DIRECTIONS[name]:
        raise ValueError(f"{shown(written)} is not a {name}; are latitude and longitude swapped?")
    side = DIRECTIONS[name].get(letters[0] if letters else direction, 1)
    if found[1] == "-" and (letters or side < 0):
        raise ValueError(f"{shown(written)} has a direction and a sign as well; give only one of them")
    parts = [Fraction(part.replace(",", ".")) for part in found.groups()[1:] if part]
    if any(part >= 60 for part in parts[1:]) or any(part.denominator > 1 for part in parts[:-1]):
        raise ValueError(f"{shown(written)} is not whole degrees with minutes and seconds below 60")
    return float(sum(part / 60**place for place, part in enumerate(parts))) * (-1 if found[1] == "-" else side)


def _signs(written: str) -> str:
    if len(written) > 60:
        raise ValueError(f"{shown(written)} is not a number")
    return re.sub("[\u2018\u2019\u2032]", "'", plain(written)).replace("\u201d", '"')
