"""What a map shows, as plain data: layers of places and of lines, with a title and a legend."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from gridhedge.api import MapGeometry
from gridhedge_app.plots.arrays import Complexes, Floats, Ints
from gridhedge_app.plots.palette import BLUE, Scale
from gridhedge_app.plots.viewport import Window

Tooltips = Mapping[str, Sequence[tuple[str, str]]]  # by the group of the layer
SMALLEST_TARGET = 9.0  # pixels across, for the pointer
MARK_SIZE = 18  # pixels that labels leave for a cross or a triangle


class Layer(NamedTuple):
    """The columns `size`, `width`, `angle` and `shade` set those properties of each mark."""

    group: str
    data: dict[str, Any]
    style: Mapping[str, Any] = {}  # properties of a Bokeh glyph

    def styled(self, **style: Any) -> "Layer":
        return self._replace(style=style)

    @property
    def is_lines(self) -> bool:
        return "x0" in self.data


class Drawing(NamedTuple):
    """One map. Its layers must include `substations` and `callouts`."""

    layers: Sequence[Layer]
    title: str
    legend: str
    window: Window
    tooltips: Tooltips


def points(group: str, at: Complexes, order: Any = slice(None), **columns: Any) -> Layer:
    """A layer of places with these columns, in the given order."""
    columns = {"x": at.real, "y": at.imag} | columns
    return Layer(group, {k: np.broadcast_to(v, at.shape)[order].copy() for k, v in columns.items()})


def segments(group: str, ends: Complexes, **columns: Any) -> Layer:
    (x0, x1), (y0, y1) = ends.real.astype(np.float32), ends.imag.astype(np.float32)
    return Layer(group, {"x0": x0, "y0": y0, "x1": x1, "y1": y1} | columns)


def corridors(
    geometry: MapGeometry, line_scale: float, scale: Scale, values: Floats, **details: Any
) -> Layer:
    """Lines between substations."""
    width = line_scale * np.array(scale.widths, dtype=np.float32)[scale.classify(values)]
    shade = scale.shades(values).astype(np.uint8)
    ends = geometry.points[geometry.corridors]
    return segments("Corridors", ends, shade=shade, width=width, **details).styled(line_cap="round")


def dots(geometry: MapGeometry, line_scale: float) -> Layer:
    """A small dot at every substation."""
    layer = points("Dots", geometry.points)
    return layer.styled(fill_color="#A5AEBA", line_color=None, size=3.4 * line_scale**2)


def bubbles(at: Complexes, value: Floats, size: Floats, shade: Ints) -> Layer:
    """Circles, with the smallest on top. Those too small to see are left out."""
    order = np.argsort(-size, kind="stable")
    shown = order[size[order] > 0.5]
    outline = np.clip(size / 10 - 0.3, 0, 0.8)  # none on the smallest, which it would wash out
    layer = points("Bubbles", at, shown, value=value, size=size, shade=shade, width=outline)
    return layer.styled(fill_alpha=0.88, line_color="white")


def substations(geometry: MapGeometry, size: Floats, ranking: Ints, **details: Any) -> Layer:
    """Invisible circles that give tooltips. Labels are given in the order of `ranking`."""
    size, rank = np.maximum(size, SMALLEST_TARGET), np.argsort(ranking).astype(np.int32)
    layer = points(
        "Substations", geometry.points, name=geometry.names, size=size, rank=rank, **details
    )
    return layer.styled(fill_color=None, line_color=None)


def callouts(at: Complexes, text: Sequence[str], size: Any, ring: str | None = None) -> Layer:
    """Labels that take priority over substation names, each beside a marker of this size."""
    layer = points("Callouts", at, name=np.array(text, dtype=object), size=size)
    return layer.styled(fill_color=None, line_color=ring, line_width=2.5)


def failed_places(geometry: MapGeometry, state: Any) -> tuple[Complexes, Complexes]:
    """Where each failed element of an outage is marked, and the ends of the failed branches."""
    ends = geometry.points[geometry.branch_at[:, state.branches.failed.to_numpy()]]
    units = geometry.points[geometry.unit_at[state.generators.failed.to_numpy()]]
    return np.r_[units, ends.mean(axis=0)], ends


def opened(ends: Complexes) -> Layer:
    return segments("Opened", ends).styled(line_color=BLUE, line_width=3, line_dash="dashed")


def crosses(at: Complexes) -> list[Layer]:
    return [
        points("Halo", at).styled(marker="x", size=17, line_color="white", line_width=6.5),
        points("Failed", at).styled(marker="x", size=15, line_color=BLUE, line_width=3),
    ]
