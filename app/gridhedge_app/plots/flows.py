"""Maps of the plain power flow after an outage."""

import numpy as np
import pandas as pd

from gridhedge import Study
from gridhedge.api import MapGeometry, OutageFlows, map_geometry
from gridhedge_app.plots import key, layers, palette, viewport, violations
from gridhedge_app.plots.arrays import Floats
from gridhedge_app.plots.dispatch import columns_of, transformer_loading
from gridhedge_app.plots.names import dispatch_name
from gridhedge_app.plots.palette import BLUE, FLOW_VOLTAGE, INK, MUTED, RED
from gridhedge_app.plots.viewport import CLOSE_UP
from gridhedge_app.plots.violations import Callout

_STATUS_WORDS = {"load_lost": "within limits", "diverged": "no solution"}
_TOOLTIPS = {
    "Substations": [
        ("Substation", "@name"),
        ("Voltage", "@v_pu{0.000} p.u."),
        ("Transformers", "@transformer"),
    ],
    "Corridors": [
        ("Branch", "@name"),
        ("Loading", "@loading_pct{0.0}% of its limit"),
        ("Flow", "@flow_mw{0,0.0[0]} MW, along the arrow"),
    ],
}


def draw_flows(study: Study, state: OutageFlows) -> list[layers.Drawing]:
    """Loadings, flow directions and voltages, for each dispatch that the state has."""
    geometry = map_geometry(study)
    marks, ends = layers.failed_places(geometry, state)
    callouts = {name: _flow_callouts(geometry, state, name) for name in state.totals.index}
    window, scale = viewport.whole(geometry), viewport.line_scale(geometry)
    if len(marks):
        broken = np.array([each.at for found in callouts.values() for each in found], dtype=complex)
        window, scale = viewport.around(geometry, np.r_[marks, ends.ravel()], broken), CLOSE_UP
    items = [key.swatch("x", BLUE, "failed")] * bool(len(marks))
    items += [key.swatch("arrow", MUTED, "MW flow"), key.swatch("ring", RED, "beyond a limit")]
    items += [key.swatch("circle", INK, "dark")] * bool(state.buses.dark.any())
    legend = key.legend([key.ramp(palette.MARGIN), key.ramp(FLOW_VOLTAGE), *items])
    return [
        layers.Drawing(
            _flow_layers(geometry, state, name, callouts[name], scale),
            _title(dispatch_name(study, name), state.totals.loc[name], callouts[name]),
            legend,
            window,
            _TOOLTIPS,
        )
        for name in state.totals.index
    ]


def outside_band(buses: pd.DataFrame, dispatch: str) -> Floats:
    """By how much each voltage of `OutageFlows.buses` is, in p.u. It is negative inside."""
    v = buses[f"{dispatch}_v_pu"].where(buses.monitored)
    return np.maximum(buses.v_min_pu - v, v - buses.v_max_pu).to_numpy()


def _flow_layers(
    geometry: MapGeometry, state: OutageFlows, dispatch: str, callouts: list[Callout], scale: float
) -> list[layers.Layer]:
    buses, branches = state.buses, columns_of(state.branches, dispatch)
    loading, outside = (
        violations.clip_tolerated(branches.loading_pct.to_numpy()),
        outside_band(buses, dispatch),
    )
    branch, bus = geometry.worst_in_corridors(loading), geometry.worst_buses(outside)
    marks, ends = layers.failed_places(geometry, state)
    start, end = geometry.points[geometry.corridors]
    flow = geometry.along_corridors(np.nan_to_num(branches.from_mw - branches.to_mw) / 2)
    heading = np.angle((end - start) * np.sign(flow)) - np.pi / 2  # a triangle points up
    middle = np.where(flow > 0, 0.38 * start + 0.62 * end, 0.62 * start + 0.38 * end)
    weight = np.array(palette.MARGIN.widths)[palette.MARGIN.classify(loading[branch])]
    arrows = layers.points(
        "Arrows",
        middle,
        np.abs(flow) > palette.NEGLIGIBLE_MVA,
        angle=heading,
        size=scale * (4.5 + 2 * weight),
        shade=palette.MARGIN.shades(np.maximum(loading[branch], palette.MARGIN.steps[0] + 1)),
    )
    v, inside = buses[f"{dispatch}_v_pu"].to_numpy()[bus], transformer_loading(geometry, loading)
    dark = geometry.total(buses.dark) > 0
    size = (np.isfinite(v) | dark) * 8 * scale**1.5
    broken = (outside[bus] > palette.OUTSIDE_BAND_PU) | (inside > 100)
    nearness = np.abs(geometry.points[:, None] - np.r_[marks, ends.ravel()])
    return [
        layers.corridors(
            geometry,
            scale,
            palette.MARGIN,
            loading[branch],
            name=geometry.branch_names[branch],
            loading_pct=branches.loading_pct.to_numpy()[branch],
            flow_mw=np.abs(flow),
        ),
        layers.opened(ends),
        arrows.styled(marker="triangle", line_color=None),
        layers.dots(geometry, scale),
        layers.bubbles(
            geometry.points, v, size, np.where(dark, palette.shade(INK), FLOW_VOLTAGE.shades(v))
        ),
        violations.rings(geometry.points[broken], 8 * scale**1.5 + 7),
        *layers.crosses(marks),
        layers.substations(
            geometry,
            size,
            np.lexsort((nearness.min(axis=1, initial=np.inf), ~broken)),
            v_pu=v,
            transformer=violations.texts(inside, "up to {:.1f}% of their limit"),
        ),
        violations.labelled(callouts, marks),
    ]


def _flow_callouts(geometry: MapGeometry, state: OutageFlows, dispatch: str) -> list[Callout]:
    loading, v = state.branches[f"{dispatch}_loading_pct"], state.buses[f"{dispatch}_v_pu"]
    return [
        *violations.overloads(geometry, loading.to_numpy()),
        *violations.voltages(geometry, v.to_numpy(), outside_band(state.buses, dispatch)),
    ]


def _title(name: str, totals: pd.Series, callouts: list[Callout]) -> str:
    said = [_STATUS_WORDS.get(totals.status, totals.status)]
    if totals.status == "violated" and totals.note:  # only a lack of Mvar has one
        said.append("short of Mvar")
    elif callouts and totals.loading_pct <= palette.OVERLOADED_PCT:
        said.append(f"with a bus at {callouts[0].text}")
    elif totals.load_lost_mw > 0:
        said.append(f"{totals.load_lost_mw:,.1f} MW of load cut off")
    elif totals.loading_pct > 0:
        said.append(f"loading up to {totals.loading_pct:,.1f}%")
    return f"{name} dispatch: {', '.join(said)}"
