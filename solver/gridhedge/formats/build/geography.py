"""Placing buses on the globe."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from gridhedge.arrays import Floats
from gridhedge.formats.build.draft import Draft
from gridhedge.formats.text.notices import Concern
from gridhedge.formats.text.report import Places, Report


def locate(
    draft: Draft,
    row_of: Mapping[int, int],
    substation: Sequence[str],
    longitude: Floats,
    latitude: Floats,
    places: Places,
    report: Report,
) -> None:
    """Give each bus number in `row_of` the substation and the position in that row."""
    report.refuse(
        places,
        (np.abs(latitude) > 90) | (longitude < -180) | (longitude > 360),
        lambda row: (
            f"latitude {latitude[row]:g} and longitude {longitude[row]:g} are not on the globe. "
            "Give them in degrees, and check that they are not swapped."
        ),
    )
    strangers = [bus for bus in row_of if bus not in draft.bus_at]
    if strangers and len(strangers) == len(row_of):
        report.fault(
            places[row_of[strangers[0]]],
            f"none of the buses here is in {draft.file}. Give the coordinates of this case.",
        )
    report.name(
        f"Buses in {places.file} ignored, since the case lacks them",
        strangers,
        about=Concern.DETAIL,
    )
    numbers = draft.buses.number[: draft.listed_buses].tolist()
    numbers += [group.buses[0] for group in draft.three_winding]
    row = np.array([row_of.get(number, -1) for number in numbers])
    # Writers put two zeros where they have no position.
    unknown = np.isnan(longitude + latitude) | ((longitude == 0) & (latitude == 0))
    east = np.where(longitude > 180, longitude - 360, longitude)
    draft.buses = replace(
        draft.buses,
        substation=np.array([*substation, ""], dtype=np.str_)[row],
        longitude=np.append(np.where(unknown, np.nan, east), np.nan)[row],
        latitude=np.append(np.where(unknown, np.nan, latitude), np.nan)[row],
    )
    lost = np.isnan(draft.buses.latitude[: draft.listed_buses])
    report.name(
        f"Buses with no position in {places.file}",
        np.array(numbers)[: len(lost)][lost].tolist(),
        about=Concern.DETAIL,
    )
