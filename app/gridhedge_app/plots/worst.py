"""The map of the worst that any outage does to each element."""

from typing import Any, NamedTuple

import numpy as np

from gridhedge import Analysis, Study
from gridhedge.api import MapGeometry, map_geometry
from gridhedge_app.plots import key, layers, palette, viewport, violations
from gridhedge_app.plots.arrays import Floats
from gridhedge_app.plots.dispatch import transformer_loading
from gridhedge_app.plots.palette import FLOW_VOLTAGE, MUTED, RED

_TOOLTIPS = {
    "Substations": [("Substation", "@name"), ("Worst", "@worst"), ("After", "@contingency")],
    "Corridors": [
        ("Branch", "@name"),
        ("Worst loading", "@loading_pct{0.0}% of its limit"),
        ("After", "@contingency"),
    ],
}


class Worst(NamedTuple):
    """For every branch and bus, over the base case and all outages. NaN where nothing is known."""

    loading: Floats
    loading_after: Any  # the contingency's label
    v: Floats  # the voltage that is nearest to an edge of its band, or farthest beyond it
    outside: Floats  # by how much, negative inside
    v_after: Any
    unsolved: int  # outages, which are not in these figures


def worst_of(study: Study, analysis: Analysis) -> Worst:
    """The base case counts against the normal limits, and outages against the emergency ones."""
    summary, listed = analysis.summary, analysis.violations.element.unique()
    branches = analysis.worst_branches.query("monitored").reindex(study.branches.index)
    bands = study.case.table("buses").reindex(study.buses.index)
    buses = analysis.worst_buses.reindex(bands.index)
    before, base = branches.base_loading_pct, buses.base_v_pu
    if summary["base_status"] == "diverged":
        before, base = before * np.nan, base * np.nan
    in_base = ~(branches.loading_pct >= before) & before.notna()
    voltages = np.array([base, base, buses.v_min_pu, buses.v_max_pu])
    edges = bands[["v_min_pu", "v_max_pu", "emergency_v_min_pu", "emergency_v_max_pu"]].to_numpy().T
    outside = np.array([[-1], [1], [-1], [1]]) * (voltages - edges)
    # A bus that is beyond its band with no violation is not monitored.
    outside[
        (outside > palette.OUTSIDE_BAND_PU) & ~("bus " + bands.index.astype(str)).isin(listed)
    ] = 0
    worst = np.nan_to_num(outside, nan=-np.inf).argmax(axis=0), np.arange(len(buses))
    causes = [["base"] * len(buses)] * 2 + [buses.v_min_contingency, buses.v_max_contingency]
    return Worst(
        np.where(in_base, before, branches.loading_pct),
        np.where(in_base, "base", branches.contingency.fillna("")),
        voltages[worst],
        outside[worst],
        np.where(np.isnan(voltages[worst]), "", np.array(causes, dtype=object)[worst]),
        summary["diverged"] + summary["unevaluated"],
    )


def worst_causes(geometry: MapGeometry, worst: Worst, layer: str) -> tuple[Any, Any]:
    """The contingency behind what `draw_worst` shows at each substation, and on each corridor."""
    on_lines = worst.loading_after[geometry.worst_in_corridors(worst.loading)]
    if layer == "voltage":
        return worst.v_after[geometry.worst_buses(worst.outside)], on_lines
    inside, at_places = geometry.worst_in_substations(worst.loading), [""] * len(geometry.points)
    causes = np.array(at_places, dtype=object)
    causes[geometry.branch_at[0, inside]] = worst.loading_after[inside]
    return causes, on_lines


def draw_worst(study: Study, name: str, worst: Worst, layer: str) -> layers.Drawing:
    """`name` is that of the dispatch, and `layer` is "loading" or "voltage"."""
    geometry = map_geometry(study)
    scale, loading = viewport.line_scale(geometry), violations.clip_tolerated(worst.loading)
    if layer == "voltage":
        lines, bus = palette.PLAIN, geometry.worst_buses(worst.outside)
        value, broken = worst.v[bus], worst.outside[bus] > palette.OUTSIDE_BAND_PU
        size, shades = np.isfinite(value) * 8 * scale**1.5, FLOW_VOLTAGE.shades(value)
        callouts, told = (
            violations.voltages(geometry, worst.v, worst.outside),
            violations.texts(value, "{:.4f} p.u."),
        )
        items = [key.ramp(FLOW_VOLTAGE), key.swatch("ring", RED, "outside its band")]
    else:
        lines, value = palette.HEAT, transformer_loading(geometry, loading)
        broken, shades = np.zeros(len(value), dtype=bool), lines.shades(value)
        size = np.isfinite(value) * scale * (1 + 2 * np.array(lines.widths))[lines.classify(value)]
        callouts, told = (
            violations.overloads(geometry, loading),
            violations.texts(value, "a transformer at {:.1f}%"),
        )
        items = [key.ramp(lines), key.swatch("circle", MUTED, "transformers")]
    branch = geometry.worst_in_corridors(worst.loading)
    at_places, on_lines = worst_causes(geometry, worst, layer)
    shown = [
        layers.corridors(
            geometry,
            scale,
            lines,
            loading[branch],
            name=geometry.branch_names[branch],
            loading_pct=worst.loading[branch],
            contingency=on_lines,
        ),
        layers.dots(geometry, scale),
        layers.bubbles(geometry.points, value, size, shades),
        violations.rings(geometry.points[broken], 8 * scale**1.5 + 4),
        layers.substations(
            geometry, size, np.lexsort((-size, ~broken)), worst=told, contingency=at_places
        ),
        violations.labelled(callouts, geometry.points[:0]),
    ]
    among = "where solved" if worst.unsolved else "in any outage"
    title = f"{name} dispatch: worst {layer} {among}"
    items += [f"<span>Outages left out, as not solved: {worst.unsolved:,}</span>"] * bool(
        worst.unsolved
    )
    return layers.Drawing(shown, title, key.legend(items), viewport.whole(geometry), _TOOLTIPS)
