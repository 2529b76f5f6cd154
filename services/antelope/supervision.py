"""Carries an Antelope rtexec.pf's rules for running tasks into Orbline's. No command, and nothing that could
make a task load other code, is carried: all that is left over goes into the file as comments."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

from orbline import settings
from orbline.errors import OrblineError
from orbline.pf import remarks
from orbline.pf.scalars import is_yes
from orbline.supervisor.settings import RtexecSettings

from .changes import Changes
from .commands import Task, entries, lines_of, pairs_of, variables
from .kinds import Source

_AS_THEY_ARE = (
    *("Time_to_die", "Minimum_period_between_starts", "Failure_threshold", "Failure_repetitions"),
    *("Failure_retry_period", "max_cron_gap", "umask"),
)
_HARMLESS_VARIABLE = re.compile(r"TZ|LANG|LC_[A-Z]+")
_BEGINNING, _END = (
    "# Left over from Antelope's rtexec.pf. None of this is run or set.\n",
    "# End of what was left over.\n",
)


def carry_rules(changes: Changes, source: Source, tasks: Sequence[Task], counterparts: Mapping[str, str]) -> list[str]:
    """`counterparts` gives Orbline's task by Antelope's. Returns the variables that are left over, as lines."""
    now = changes.values("rtexec")
    values: dict[str, Any] = {
        key: text for key in _AS_THEY_ARE if (text := entries(source, key)) and _holds(changes, key, {key: text})
    }
    limits = {n: text for n, text in pairs_of(source, "Limit").items() if _holds(changes, n, {"Limit": {n: text}})}
    # A macro of the same name would change one of the commands that are there already.
    taken = {"PYTHON", *now["Defines"], *re.findall(r"\$\{?(\w+)", repr(now))}
    defines = variables(source, "Defines", {})
    env = {name: text for name, text in variables(source, "Env", defines).items() if _HARMLESS_VARIABLE.fullmatch(name)}
    defines = {name: text for name, text in defines.items() if name.isidentifier() and name not in taken}
    vital = (name for name, text in pairs_of(source, "Shutdown_when_task_dies").items() if not text or is_yes(text))
    additions = {
        "Limit": limits,
        "Defines": defines,
        "Env": env,
        "Shutdown_when_task_dies": {counterparts[name]: "yes" for name in vital if name in counterparts},
    }
    values |= {key: dict(now.get(key) or {}) | added for key, added in additions.items() if added}
    if order := _stopping_order(lines_of(source, "Shutdown_order"), tasks, counterparts):
        values["Shutdown_order"] = order
    changes.set("rtexec", values)
    if values:
        changes.said.append(f"Carried into rtexec.pf: {', '.join(values)}")

    left = [
        (key, name, text)
        for key, carried in (("Defines", {**now["Defines"], **defines}), ("Env", env))
        for name, text in pairs_of(source, key).items()
        if name not in carried and text != "PRESERVE"
    ]
    if left:
        changes.said.append(f"Not set, as only Antelope's programs need them: {remarks.some({row[1] for row in left})}")
    with remarks.collecting() as unobeyed:
        meanings = RtexecSettings.IGNORED | {
            "Start_period": "the tasks start together, and each waits for the orb",
            "Pf_restart": "every task is restarted when its own settings change",
        }
        for key in (key for key in source.written if key in meanings and source.written[key]):
            remarks.remark(str(source.path), key, meanings[key])
    changes.said += unobeyed.lines()
    return [" ".join(row) for row in left]


def _holds(changes: Changes, name: str, setting: Mapping[str, Any]) -> bool:
    try:
        settings.read(RtexecSettings, setting)
    except OrblineError as error:
        changes.said.append(f"{name} is not carried over: {str(error).removeprefix('<settings>: ')}")
        return False
    return True


def _stopping_order(lines: Sequence[str], tasks: Sequence[Task], counterparts: Mapping[str, str]) -> list[str]:
    """The orb stops last whatever the file says: the others save their place in it as they stop."""
    placed, order = {"orb"}, []
    for line in lines:
        words = line.split()
        fitting = (t.name for t in tasks if t.program in words or t.name in words)
        if group := sorted({counterparts[name] for name in fitting if name in counterparts} - placed):
            order.append(" ".join(group))
            placed.update(group)
    return [*order, "orb"] if order else []


def note_leftovers(changes: Changes, lines: Sequence[str]) -> None:
    """Replaces those of an earlier import."""
    text = re.sub(f"\n?{re.escape(_BEGINNING)}(?:#.*\n)*?{re.escape(_END)}", "", changes.text("rtexec.pf"))
    if lines:
        comments = "".join(f"#     {' '.join(line.split())}\n" for line in lines)
        text = f"{text.rstrip()}\n\n{_BEGINNING}{comments}{_END}"
    changes.write("rtexec.pf", text)
