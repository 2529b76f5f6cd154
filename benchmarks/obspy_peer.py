"""The least that a script would do with a folder of recordings: read, band-pass and STA/LTA each file, in ObsPy.

Usage: python benchmarks/obspy_peer.py FOLDER
"""

import sys
from pathlib import Path

import obspy


def main(folder: Path) -> None:
    for path in sorted(folder.iterdir()):
        stream = obspy.read(path)
        stream.filter("bandpass", freqmin=2.0, freqmax=15.0)
        stream.trigger("classicstalta", sta=0.4, lta=4.0)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
