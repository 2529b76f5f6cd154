"""The keys of rtexec.pf."""

import re
import resource
from dataclasses import dataclass
from typing import Any, ClassVar

from orbline.settings import duration, setting, size

LIMITS = {
    "cputime": resource.RLIMIT_CPU,
    "filesize": resource.RLIMIT_FSIZE,
    "descriptors": resource.RLIMIT_NOFILE,
    "stacksize": resource.RLIMIT_STACK,
    "datasize": resource.RLIMIT_DATA,
    "coredumpsize": resource.RLIMIT_CORE,
    "memoryuse": resource.RLIMIT_RSS,
    "vmemoryuse": resource.RLIMIT_AS,
}


def _limits(entries: Any) -> dict[str, int]:
    """Soft limits. `unlimited` is as high as this process may go."""
    if entries and not isinstance(entries, dict):
        raise ValueError("must be an &Arr of names and limits")
    limits = {}
    for name, text in dict(entries).items():
        if name not in LIMITS:
            raise ValueError(f"there is no limit {name}; choose from {', '.join(LIMITS)}")
        hard = resource.getrlimit(LIMITS[name])[1]
        limits[name] = hard if text == "unlimited" else int(duration(text)) if name == "cputime" else size(text)
        if limits[name] > (highest := hard if hard != resource.RLIM_INFINITY else 2**62):
            raise ValueError(f"{name} cannot be above {highest} here; `unlimited` gives the most")
    return limits


def _mask(text: Any) -> int:
    if not re.fullmatch(r"0?[0-7]{1,3}", str(text)):
        raise ValueError(f"{text!r} is not an octal mask such as 002")
    return int(text, 8)


@dataclass(frozen=True)
class RtexecSettings:
    processes: tuple[str, ...] = setting((), "Each task's name and command, in starting order.", key="Processes")
    run: dict[str, bool] = setting(dict, "Which tasks run. One that is not listed does not.", key="Run")
    orbtasks: tuple[str, ...] = setting((), "The tasks that read the orb, and that a replay waits for.")
    live_only: tuple[str, ...] = setting((), "The tasks that a replay leaves out.", key="Live_only")
    defines: dict[str, str] = setting(dict, "Macros for $NAME in commands and Env.", key="Defines")
    env: dict[str, str] = setting(dict, "Variables added to the tasks' environment.", key="Env")
    limits: dict[str, int] = setting(
        dict, "Limits of each process, in bytes, seconds or files, or `unlimited`.", key="Limit", parse=_limits
    )
    umask: int | None = setting(None, "The tasks' octal file mode mask. Empty keeps the inherited one.", parse=_mask)
    pf_restart: tuple[str, ...] = setting(
        (), "For outside programs: a task, then the files whose change restarts it.", key="Pf_restart"
    )
    peers: dict[str, str] = setting(
        dict, "A task is restarted when one that fits its pattern is switched on or off.", key="Peers"
    )
    startup: tuple[str, ...] = setting(
        (), "Shell commands, or names in Processes, run in turn before the tasks start.", key="Startup_tasks"
    )
    shutdown: tuple[str, ...] = setting((), "Likewise, after the tasks have stopped.", key="Shutdown_tasks")
    one_off_limit_s: float = setting(
        300.0, "How long a start-up or shutdown task may take.", unit="s", min=0.01, key="One_off_timeout"
    )
    vital: dict[str, bool] = setting(dict, "Tasks whose death stops the system.", key="Shutdown_when_task_dies")
    crontab: dict[str, str] = setting(dict, "By name: UTC or LOCAL, minute, hour, day, month, weekday, shell command.")
    max_cron_gap_s: float = setting(
        3600.0, "A job that is later than this is skipped.", unit="s", min=10, max=1e8, key="max_cron_gap"
    )
    heartbeat_timeout_s: float = setting(
        120.0, "A task silent for this long is killed as hung. 0 means never.", unit="s", min=0, key="Heartbeat_timeout"
    )
    log_bytes: int = setting(10 << 20, "A log is rotated at this size.", min=1024, key="Log_size", parse=size)
    log_count: int = setting(5, "Rotated files kept of each log.", min=1, max=100, key="Log_count")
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
        **dict.fromkeys(
            ("title", "disks", "Buttons", "Edit_files", "Parameter_files"),
            "`orbline rtm` has its own layout and no buttons; no task changes",
        ),
        **dict.fromkeys(
            ("startup_shutdown_email", "status_email", "email_incident_reports", "include_corefile", "Chatter_limit"),
            "no mail is sent; watch /healthz or /metrics instead",
        ),
        "Database": "starts and stops go to logs/rtexec.log, not to a database",
        **dict.fromkeys(("Min_vmfree", "Maximum_memory_in_use"), "nothing warns of low memory; Limit can cap a task's"),
        **dict.fromkeys(
            (
                *("network_code", "minimum_days_data_space_left", "minimum_Mbytes_database_space_left"),
                *("maximum_Mbytes_logs_space_used", "minimum_Mbytes_root_space_left"),
            ),
            "there is no daily report; warn_disk_free in housekeeping.pf watches the disk",
        ),
    }
