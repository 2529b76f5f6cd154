"""Parses .pf text into containers. Substitutions wait until every layer has been read."""

import re
from bisect import bisect_right

from orbline.errors import OrblineError
from orbline.pf.values import MAX_DEPTH, MAX_ENTRIES, Map, Table, Text, Unexpanded

LITERAL_DELIMITERS = {"{": "}", "[": "]", "<": ">", "`": "'"}

_QUOTED = r"""(?:"(?:[^"\\\n]|\\.)*+"|'(?:[^'\\\n]|\\.)*+')"""
_BLANK = re.compile(r"(?:\s+|#.*)*+")
_CLOSER = re.compile(r"\}(?=[\s#}]|\Z)")
_OPENER = re.compile(
    rf"(?P<key>{_QUOTED}|(?:[^\s\\#&]|\\.|&(?!(?i:Arr|Tbl|Undef|Literal)\b))*+)[^\S\n]*+"
    r"(?P<opener>&(?:(?P<kind>(?i:Arr|Tbl|Undef))[ \t]*\{|Literal(?P<delimiter>[{\[<`])))"
)
_LINE = re.compile(r"(?:[^\\#\n]+|\\[ \t]*\n|\\.?)*+")
_KEY = re.compile(rf"{_QUOTED}(?=\s|\Z)|(?:[^\s\\]|\\(?![ \t]*\n)\S?)*+")
_CONTINUATION = re.compile(r"\\\\|([ \t]?)\\[ \t]*\n([ \t]*)")
_AFTER_LITERAL_OPENER = re.compile(r"[ \t]*\n")


class Parser:
    """Reads one file's entries into a map that may already hold those of earlier layers."""

    def __init__(self, text: str, origin: str) -> None:
        self._text = text
        self._origin = origin
        self._at = self._count = 0
        self._line_starts = [found.end() for found in re.finditer("\n", text)]
        self.spans: dict[str, tuple[int, int]] = {}
        """Where the value of each top-level key stands in the text."""
        self.nested_spans: dict[tuple[str | int, ...], tuple[int, int]] = {}
        """The same further in, by the keys and indexes that lead there. A table's plain lines are left out."""
        self._path: list[str | int] = []

    def read_into(self, top: Map) -> Map:
        self._entries(top, 0)
        return top

    def _where(self) -> str:
        return f"{self._origin}:{bisect_right(self._line_starts, self._at) + 1}"

    def _take(self, pattern: re.Pattern[str]) -> re.Match[str] | None:
        if found := pattern.match(self._text, self._at):
            self._at = found.end()
        return found

    def _entries(self, container: Map | Table, depth: int) -> None:
        if depth > MAX_DEPTH:
            raise OrblineError(f"{container.where}: containers are nested more than {MAX_DEPTH} deep")
        while self._take(_BLANK) and self._at < len(self._text):
            where = self._where()
            if self._take(_CLOSER):
                if depth:
                    return
                raise OrblineError(f"{where}: this }} closes nothing; a container opens with &Arr{{ or &Tbl{{")
            self._count += 1
            if self._count > MAX_ENTRIES:
                raise OrblineError(f"{where}: the file has more than the limit of {MAX_ENTRIES:,} entries")
            if opener := self._take(_OPENER):
                self._nested(container, opener, where, depth)
            else:
                self._scalar(container, where, depth)
        if depth:
            raise OrblineError(f"{container.where}: the container that opens here has no closing }}")

    def _nested(self, container: Map | Table, opener: re.Match[str], where: str, depth: int) -> None:
        kind = (opener["kind"] or "literal").lower()
        value: Map | Table | Text
        key = _key(opener["key"])
        step = len(container) if isinstance(container, Table) else key
        if kind == "literal":
            value = self._literal(opener["delimiter"], where)
        else:
            value = Map(where=where) if kind == "arr" else Table(where=where)
            self._path.append(step)
            self._entries(value, depth + 1)
            self._path.pop()
        if kind == "undef":
            self._undefine(container, value, where, depth)
        elif isinstance(container, Table):
            container.append(Map({key: value}, where) if opener["key"] else value)
            if not opener["key"]:
                self._note(step, opener.start("opener"))
        elif not opener["key"]:
            raise OrblineError(f"{where}: {opener['opener']} needs a key before it, on the same line")
        else:
            container[key] = value
            self._note(key, opener.start("opener"))

    def _note(self, step: str | int, start: int) -> None:
        if self._path:
            self.nested_spans[*self._path, step] = start, self._at
        else:
            self.spans[str(step)] = start, self._at

    def _undefine(self, container: Map | Table, lines: Map | Table | Text, where: str, depth: int) -> None:
        if isinstance(container, Table) or not all(isinstance(line, str) for line in lines):
            raise OrblineError(f"{where}: &Undef lists names, and belongs at the top level or in an &Arr")
        for name in re.findall(rf"{_QUOTED}|\S+", " ".join(lines)):
            container.pop(_key(name), None)
            if not depth:
                self.spans.pop(_key(name), None)

    def _literal(self, opening: str, where: str) -> Text:
        self._take(_AFTER_LITERAL_OPENER)
        closing, level = LITERAL_DELIMITERS[opening], 1
        for found in re.compile(f"[{re.escape(opening + closing)}]").finditer(self._text, self._at):
            level += 1 if found[0] == opening else -1
            if not level:
                start, self._at = self._at, found.end()
                return Text(self._text[start : found.start()], where)
        raise OrblineError(f"{where}: the &Literal that opens here has no closing {closing}")

    def _scalar(self, container: Map | Table, where: str, depth: int) -> None:
        start = self._at
        line = _matched(_LINE, self._text, start).rstrip()
        if depth:
            line = _without_closers(line)
        self._at = start + len(line)
        if isinstance(container, Table):
            container.append(_text(line, where))
            return
        key = _matched(_KEY, line, 0)
        value = line[len(key) :].lstrip()
        container[_key(key)] = _text(value, where)
        self._note(_key(key), self._at - len(value))


def _matched(pattern: re.Pattern[str], text: str, at: int) -> str:
    found = pattern.match(text, at)
    return found[0] if found else ""


def _without_closers(line: str) -> str:
    """Leaves out final braces that nothing on the line opened, as in `&Tbl{ one }`, but not that of `x{14}`."""
    if not line.endswith("}"):
        return line
    bare = re.sub(r"\\.", "..", line)
    end = len(bare)
    for _ in range(bare.count("}") - bare.count("{")):
        if not bare.endswith("}", 0, end):
            break
        end -= 1
        while end and bare[end - 1].isspace():
            end -= 1
    return line[: end or len(line)]


def _text(source: str, where: str) -> Text:
    if "\\" not in source and "&" not in source:
        return Text(source, where)
    joined = _CONTINUATION.sub(lambda found: found[0] if found[1] is None else (found[1] + found[2])[:1], source)
    return Unexpanded(joined.strip(), where)


def _key(source: str) -> str:
    if re.fullmatch(_QUOTED, source):
        return re.sub(r"""\\([\\#&}"'])""", r"\1", source[1:-1])
    return re.sub(r"\\([\\#&}])", r"\1", source)
