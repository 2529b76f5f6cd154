"""The part of Datascope's expression language that detection_reject_expressions needs: tests of a pick's fields."""

import operator
import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

from orbline.channels import antelope_name, codes
from orbline.packets import Detection
from orbline.patterns import compile_pattern
from orbline.times import NS

MAX_TOKENS, MAX_DEPTH = 5000, 20
Test = Callable[[Detection], bool]

_NUMBERS: dict[str, Callable[[Detection], Any]] = {"snr": lambda pick: pick.snr, "time": lambda pick: pick.time_ns / NS}
_TEXTS: dict[str, Callable[[Detection], Any]] = {
    "sta": lambda pick: codes(pick.channel).station,
    "chan": lambda pick: antelope_name(pick.channel).split("_", 2)[-1],
    "state": lambda pick: pick.state,
    "filter": lambda pick: pick.filter,
    "srcid": lambda pick: antelope_name(pick.channel),
}
_COMPARISONS = {
    **{"==": operator.eq, "!=": operator.ne, "<": operator.lt},
    **{"<=": operator.le, ">": operator.gt, ">=": operator.ge},
}
_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_TOKEN = re.compile(rf""""[^"]*"|'[^']*'|/(?:[^/\\]|\\.)*+/|{_NUMBER}|\w+|&&|\|\||[=!]~|[=!<>]=|\S""")


@dataclass(frozen=True)
class Expression:
    text: str

    def __post_init__(self) -> None:
        _compiled(self.text)

    def __str__(self) -> str:
        return self.text

    def holds(self, pick: Detection) -> bool:
        return _compiled(self.text)(pick)


@cache
def _compiled(text: str) -> Test:
    try:
        return _Parser(text).whole()
    except ValueError as error:
        raise ValueError(f"cannot read {text[:80]!r}: {error}") from None


class _Parser:
    def __init__(self, text: str) -> None:
        self._tokens = _TOKEN.findall(text)[::-1]
        if len(self._tokens) > MAX_TOKENS:
            raise ValueError(f"it has more than {MAX_TOKENS} words and signs")

    def whole(self) -> Test:
        test = self._either(0)
        if self._tokens:
            raise ValueError(f"{self._tokens[-1]} is not expected; join tests with && or ||")
        return test

    def _next(self) -> str:
        if not self._tokens:
            raise ValueError("it ends too soon")
        return str(self._tokens.pop())

    def _takes(self, token: str) -> bool:
        return self._tokens[-1:] == [token] and bool(self._next())

    def _either(self, depth: int) -> Test:
        groups = [[self._single(depth)]]
        while self._tokens[-1:] in (["&&"], ["||"]):
            if self._next() == "||":
                groups.append([])
            groups[-1].append(self._single(depth))
        return lambda pick: any(all(test(pick) for test in group) for group in groups)

    def _single(self, depth: int) -> Test:
        if depth > MAX_DEPTH:
            raise ValueError(f"it is nested more than {MAX_DEPTH} deep")
        if self._takes("!"):
            denied = self._single(depth + 1)
            return lambda pick: not denied(pick)
        if self._takes("("):
            inner = self._either(depth + 1)
            if not self._takes(")"):
                raise ValueError("a ( has no closing )")
            return inner
        return _comparison(self._next(), self._next(), self._next())


def _comparison(name: str, sign: str, literal: str) -> Test:
    if not (field := (_NUMBERS | _TEXTS).get(name)):
        raise ValueError(f"each test begins with one of {', '.join(_NUMBERS | _TEXTS)}, not with {name}")
    enclosed = literal[0] if len(literal) > 1 else ""
    if name in _NUMBERS:
        if sign not in _COMPARISONS or not re.fullmatch(_NUMBER, literal):
            raise ValueError(f"compare {name} with a number, as in {name} < 3.0")
        limit = float(literal)
        # Other pickers' picks may have no snr, and are then kept.
        return lambda pick: field(pick) is not None and _COMPARISONS[sign](field(pick), limit)
    if sign in ("=~", "!~") and enclosed == "/":
        pattern = compile_pattern(literal[1:-1])
        return lambda pick: bool(pattern.fullmatch(field(pick))) == (sign == "=~")
    if sign in _COMPARISONS and enclosed in ('"', "'"):
        return lambda pick: _COMPARISONS[sign](field(pick), literal[1:-1])
    raise ValueError(f'write {name} == "TEXT" or {name} =~ /PATTERN/')
