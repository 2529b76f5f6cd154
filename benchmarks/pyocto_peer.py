"""Prints the catalogue that PyOcto finds in a folder's picks.csv. It runs in PyOcto's own environment.

Usage: python benchmarks/pyocto_peer.py FOLDER
"""

import sys
from pathlib import Path

import pandas as pd
import pyocto

MARGIN_DEG = 0.1


def main(data: Path) -> None:
    stations = pd.read_csv(data / "stations.csv").rename(columns={"station": "id", "elevation_m": "elevation"})
    picks = pd.read_csv(data / "picks.csv", usecols=["station", "phase", "time"])
    picks["time"] = (pd.to_datetime(picks["time"], utc=True) - pd.Timestamp(0, tz="UTC")).dt.total_seconds()
    associator = pyocto.OctoAssociator.from_area(
        lat=(stations.latitude.min() - MARGIN_DEG, stations.latitude.max() + MARGIN_DEG),
        lon=(stations.longitude.min() - MARGIN_DEG, stations.longitude.max() + MARGIN_DEG),
        zlim=(0, 30),
        velocity_model=pyocto.VelocityModel0D(p_velocity=6.2, s_velocity=3.3, tolerance=1.0),
        time_before=60,
        n_picks=18,
    )
    associator.transform_stations(stations)
    events, _ = associator.associate(picks, stations)
    associator.transform_events(events)
    events["time"] = pd.to_datetime(events["time"], unit="s").dt.strftime("%Y-%m-%dT%H:%M:%S.%fZ")
    events = events.rename(columns={"depth": "depth_km"}).assign(magnitude="")
    events[["time", "latitude", "longitude", "depth_km", "magnitude"]].to_csv(sys.stdout, index=False)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
