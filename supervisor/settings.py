"""The keys of rtexec.pf."""

from dataclasses import dataclass
from typing import ClassVar

from orbline.settings import setting


@dataclass(frozen=True)
class RtexecSettings:
    processes: tuple[str, ...] = setting((), "Each task's name and command, in starting order.", key="Processes")
    run: dict[str, bool] = setting(dict, "Which tasks run. One that is not listed does not.", key="Run")
    orbtasks: tuple[str, ...] = setting((), "The tasks that read the orb, and that a replay waits for.")
    defines: dict[str, str] = setting(dict, "Macros for $NAME in Processes and Env.", key="Defines")
    env: dict[str, str] = setting(dict, "Variables added to the tasks' environment.", key="Env")
    shutdown_order: tuple[str, ...] = setting(
        (), "Task names, their beginnings or program names. One line's tasks stop together.", key="Shutdown_order"
    )
    time_to_die_s: float = setting(20.0, "Time from SIGTERM to SIGKILL.", unit="s", min=0, key="Time_to_die")
    start_period_s: float = setting(
        0.0, "Pause between the first starts of tasks.", unit="s", min=0, key="Start_period"
    )
    restart_period_s: float = setting(
        0.2,
        "Least time between starts of one task. It doubles with each failure in a row.",
        unit="s",
        min=0.01,
        key="Minimum_period_between_starts",
    )
    failure_threshold_s: float = setting(
        300.0, "A task that exits sooner than this has failed.", unit="s", min=0, key="Failure_threshold"
    )
    failure_repetitions: int = setting(
        5, "Failures in a row after which a task is left alone, or a replay ends.", min=1, key="Failure_repetitions"
    )
    failure_retry_period_s: float = setting(
        300.0, "How long such a task is left alone.", unit="s", min=0.01, key="Failure_retry_period"
    )

    IGNORED: ClassVar[dict[str, str]] = {
        **dict.fromkeys(("title", "disks", "Buttons", "Edit_files", "Parameter_files"), "it is for Antelope's rtm"),
        **dict.fromkeys(
            ("startup_shutdown_email", "status_email", "email_incident_reports", "include_corefile", "Chatter_limit"),
            "Orbline sends no mail",
        ),
        "Database": "starts and stops are recorded in logs/rtexec.log",
        "network_code": "it is for Antelope's report programs",
    }
