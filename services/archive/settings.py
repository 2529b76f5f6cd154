"""The settings in archive.pf."""

from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar

from orbline.channels import antelope_name
from orbline.patterns import selected
from orbline.rundir import RunDir
from orbline.settings import duration, patterns, setting


@dataclass(frozen=True)
class ArchiveSettings:
    root: str = setting("archive", "The top of the SDS tree, relative to the run folder.")
    select: tuple[str, ...] = setting((".*",), "The channels to keep, as NET_STA_CHAN[_LOC].", parse=patterns)
    reject: tuple[str, ...] = setting((), "Channels to leave out although they are selected.", parse=patterns)
    flush_interval: float = setting(
        60.0, "Samples are in their file within this time.", unit="s", min=1, max=3600, parse=duration
    )
    record_bytes: int = setting(512, "Length of a record.", unit="bytes", choices=(256, 512, 1024, 2048, 4096))
    miniseed_version: int = setting(2, "Version 3 is used anyway for what version 2 cannot hold.", choices=(2, 3))

    IGNORED: ClassVar[dict[str, str]] = {
        **dict.fromkeys(
            ("preferred_waveform_file_range", "preferred_waveform_file_offset", "datatype", "path"),
            "waveforms go into miniSEED files of one UTC day each, in an SDS tree under root",
        ),
        **dict.fromkeys(
            ("max_out_of_sequence", "max_time_waiting", "max_pkt_period"), "packets are stored however late they come"
        ),
        **dict.fromkeys(("max_gap_to_fill", "min_gap_to_fill"), "gaps are never filled; wfdisc gets a new row instead"),
        **dict.fromkeys(
            ("too_old", "too_new", "discards"),
            "old data are kept; the ingest sets those of the future aside in refused/",
        ),
        **dict.fromkeys(
            (
                *("record_changed", "record_ratechange", "record_gap", "record_overlapping_packets"),
                *("record_normal_retransmission", "record_duplicate_retransmission", "record_rejected_packets"),
            ),
            "no table lists such faults; `orbline channels` counts gaps",
        ),
        **dict.fromkeys(("min_freespace", "frequency", "sec"), "housekeeping.pf says what happens as the disk fills"),
        **dict.fromkeys(
            (
                *("max_open_files", "waveform_buffer_size", "flush_wf_writes", "decent_interval", "max_window"),
                *("pause_timeout", "chatter_limit", "min_problem_count", "min_problem_time"),
            ),
            "these tune Antelope's program; the same samples are stored",
        ),
    }

    def __post_init__(self) -> None:
        if not self.root:
            raise ValueError("root must name a folder")
        if not self.select:
            raise ValueError("select is empty, so nothing would be archived; write .* for every channel")

    def folder(self, run: RunDir) -> Path:
        return run.root / Path(self.root).expanduser()

    def wants(self, channel: str) -> bool:
        return selected(antelope_name(channel), self.select, self.reject)
