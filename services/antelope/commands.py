"""Reads the tasks of an Antelope rtexec.pf: which program each runs, and with what. Nothing here runs one."""

import os
import re
import shlex
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from orbline import pf
from orbline.errors import OrblineError
from orbline.pf.scalars import is_yes
from orbline.pf.values import Unexpanded

from .kinds import Source

_MACRO = re.compile(r"\$(?:(\w+)|\{(\w+)\})")
_LONGEST_MACRO = 4096
_WRAPPERS = ("rtrun", "nice", "nohup", "exec", "env")


@dataclass(frozen=True)
class Task:
    name: str
    command: str
    """As written."""
    words: tuple[str, ...]
    """From the program on, with the macros that the file defines."""
    runs: bool = True

    @classmethod
    def of(cls, name: str, command: str, macros: Mapping[str, str], runs: bool = True) -> "Task":
        try:
            words = shlex.split(expanded(command, macros))
        except ValueError:
            words = command.split()
        while words and (os.path.basename(words[0]) in _WRAPPERS or re.match(r"-|\d+$|\w+=", words[0])):
            del words[0]
        end = next((at for at, word in enumerate(words) if re.match(r"\d?[<>|;]|&", word)), len(words))
        return cls(name, command, tuple(words[:end]), runs)

    @property
    def program(self) -> str:
        return os.path.basename(self.words[0]) if self.words else ""

    def option(self, *flags: str) -> str:
        return next((value for flag, value in zip(self.words, self.words[1:], strict=False) if flag in flags), "")

    @property
    def parameter_file(self) -> str:
        if self.program == "orbserver":  # Its -p is the port.
            last = self.words[-1]
            return (
                last
                if len(self.words) > 1 and last[0] != "-" and self.words[-2] not in ("-p", "-P", "-s")
                else "orbserver"
            )
        return self.option("-pf", "-p") or self.program


def entries(source: Source, key: str) -> Any:
    """A key's plain value. An entry whose substitution fails, as any &exec does, stays as it was written."""

    def lenient(value: Any) -> Any:
        if isinstance(value, Mapping):
            return {name: lenient(each) for name, each in value.items()}
        if isinstance(value, list):
            return [lenient(each) for each in value]
        try:
            return pf.plain(source.value_of(value)) if isinstance(value, Unexpanded) else str(value)
        except OrblineError:
            return str(value)

    return lenient(source.written.get(key, ""))


def lines_of(source: Source, key: str) -> list[str]:
    """The lines of a &Tbl, or the keys and values of an &Arr."""
    value = entries(source, key)
    rows = [f"{name} {text}".strip() for name, text in value.items()] if isinstance(value, dict) else value
    return [row for row in ([rows] if isinstance(rows, str) else rows) if isinstance(row, str) and row.strip()]


def pairs_of(source: Source, key: str) -> dict[str, str]:
    return {words[0]: "".join(words[1:]) for words in (line.split(maxsplit=1) for line in lines_of(source, key))}


def variables(source: Source, key: str, known: Mapping[str, str]) -> dict[str, str]:
    """Those of Defines or Env whose values the file itself settles."""
    found: dict[str, str] = {}
    for name, text in pairs_of(source, key).items():
        value = expanded(re.sub(r"^PRESERVE\s*\|\|\s*", "", text), {**known, **found})
        if value != "PRESERVE" and not re.search(r"[$&]", value) and len(value) <= _LONGEST_MACRO:
            found[name] = value
    return found


def expanded(text: str, macros: Mapping[str, str]) -> str:
    return _MACRO.sub(lambda found: macros.get(found[1] or found[2], found[0]), text, count=1000)


def tasks(source: Source) -> list[Task]:
    defines, switches = variables(source, "Defines", {}), pairs_of(source, "Run")
    macros = variables(source, "Env", defines) | defines
    return [
        Task.of(name, command, macros, is_yes(switches.get(name, "no")))
        for name, command in pairs_of(source, "Processes").items()
    ]


def jobs(source: Source) -> list[Task]:
    """The crontab's."""
    macros = variables(source, "Defines", {})
    found = ((name, line, line.split(maxsplit=6)[-1:]) for name, line in pairs_of(source, "crontab").items())
    return [Task(name, line, Task.of(name, "".join(last), macros).words) for name, line, last in found]
