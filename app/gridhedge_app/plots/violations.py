"""How a map of power flows points out the limits that are broken."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gridhedge.api import MapGeometry
from gridhedge_app.plots import layers, palette
from gridhedge_app.plots.arrays import Complexes, Floats
from gridhedge_app.plots.palette import RED

MOST_CALLOUTS = 3  # of overloads, and of voltages


class Callout(NamedTuple):
    at: complex
    text: str


def clip_tolerated(loading: Floats) -> Floats:
    """At 100% where the excess is too small to count."""
    return np.where(loading > palette.OVERLOADED_PCT, loading, loading.clip(max=100))


def texts(values: Floats, form: str) -> Any:
    return np.array([form.format(x) if np.isfinite(x) else "none" for x in values], dtype=object)


def rings(at: Complexes, size: float) -> layers.Layer:
    layer = layers.points("Rings", at, size=size)
    return layer.styled(fill_color=None, line_color=RED, line_width=2)


def labelled(found: list[Callout], marks: Complexes) -> layers.Layer:
    at = np.r_[np.array([each.at for each in found], dtype=complex), marks]
    texts = [each.text for each in found] + [""] * len(marks)  # these keep names off the crosses
    return layers.callouts(at, texts, float(layers.MARK_SIZE))


def overloads(geometry: MapGeometry, loading: Floats) -> list[Callout]:
    at = geometry.points[geometry.branch_at].mean(axis=0)
    worst = _worst_places(at, loading - palette.OVERLOADED_PCT)
    return [Callout(at[k], f"{loading[k]:,.1f}%") for k in worst]


def voltages(geometry: MapGeometry, v: Floats, outside: Floats) -> list[Callout]:
    at = geometry.points[geometry.bus_at]
    worst = _worst_places(at, outside - palette.OUTSIDE_BAND_PU)
    return [Callout(at[k], f"{v[k]:.3f} p.u.") for k in worst]


def _worst_places(at: Complexes, excess: Floats) -> list[int]:
    """The positions of the largest positive values, each at a place of its own."""
    order = np.argsort(-excess, kind="stable")[: np.count_nonzero(excess > 0)]
    return order[~pd.Series(at[order]).duplicated().to_numpy()][:MOST_CALLOUTS].tolist()
