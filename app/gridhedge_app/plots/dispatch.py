"""Maps of the base case: each dispatch, and the difference between them."""

from collections.abc import Sequence
from typing import Any, Literal, get_args

import numpy as np
import pandas as pd

from gridhedge import InputError, Study
from gridhedge.arrays import Floats
from gridhedge_app.plots import canvas, key, palette
from gridhedge_app.plots.atlas import Atlas, atlas_of
from gridhedge_app.plots.palette import DISPATCH_NAMES, GREEN, ORANGE, Scale, shade

Dispatch = Literal["acopf", "scacopf"]
Layer = Literal["power", "voltage", "loading"]

_PLAIN = Scale("", (), (palette.FAINT,), (1.0,))
_TOOLTIPS = {
    "Substations": [
        ("Substation", "@name"),
        ("Generation", "@generation_mw{0,0.0} MW"),
        ("Load", "@load_mw{0,0.0} MW"),
        ("Voltage", "@v_pu{0.000} p.u."),
    ],
    "Corridors": [
        ("Branch", "@name"),
        ("Loading", "@loading_pct{0.0}% of limit"),
        ("Flow", "@flow_mva{0,0.0} MVA"),
    ],
}
_DIFFERENCE_TOOLTIPS = {
    "Substations": [
        ("Substation", "@name"),
        ("Change in output", "@generation_mw{+0,0.0} MW"),
        ("Change in voltage", "@v_pu{+0.000} p.u."),
    ],
    "Corridors": [
        ("Branch", "@name"),
        ("Change in loading", "@loading_pct{+0.0} points"),
        ("Change in flow", "@flow_mva{+0,0.0} MVA"),
    ],
}


def dispatch_map(study: Study, dispatch: Dispatch = "scacopf", *, layer: Layer = "power") -> Any:
    """The base case under one dispatch. Both dispatches are drawn to one scale.

    Parameters
    ----------
    layer
        "power": substations are green where they inject and orange where they withdraw, with
        area in proportion to MW, and branches darken as their margin shrinks.
        "voltage": each substation shows its bus that is farthest from 1 p.u.
        "loading": corridors and substations show their most loaded branch.
    """
    check_choice("dispatch", dispatch, get_args(Dispatch))
    check_choice("layer", layer, get_args(Layer))
    atlas, buses = atlas_of(study), study.buses
    injections = {name: atlas.total(buses[f"{name}_injection_mw"]) for name in DISPATCH_NAMES}
    load, injection = atlas.total(buses.load_mw), injections[dispatch]
    kind = "cheapest" if dispatch == "acopf" else "same" if _unchanged(buses) else "hedged"
    return _draw(
        study,
        layer,
        title=f"{DISPATCH_NAMES[dispatch]}: the {kind} dispatch",
        power=injection,
        sizes=key.Sizes.fitting(*injections.values()),
        branches=columns_of(study.branches, dispatch),
        generation_mw=injection + load,
        load_mw=load,
        v_pu=atlas.extreme(buses[f"{dispatch}_v_pu"], centre=1.0),
    )


def difference_map(study: Study, *, layer: Layer = "power") -> Any:
    """SCACOPF minus ACOPF: green where injection goes up and orange where it goes down.

    `layer` is as for `dispatch_map`, and shows each place's largest change.
    """
    check_choice("layer", layer, get_args(Layer))
    atlas, buses, branches = atlas_of(study), study.buses, study.branches
    change = atlas.total(buses.scacopf_injection_mw - buses.acopf_injection_mw)
    columns = ("loading_pct", "flow_mva")
    return _draw(
        study,
        layer,
        title=f"{'No' if _unchanged(buses) else 'The'} change: SCACOPF minus ACOPF",
        power=change,
        sizes=key.Sizes.fitting(change),
        branches=pd.DataFrame(
            {name: branches[f"scacopf_{name}"] - branches[f"acopf_{name}"] for name in columns}
        ),
        difference=True,
        generation_mw=change,
        v_pu=atlas.extreme(buses.scacopf_v_pu - buses.acopf_v_pu),
    )


def check_choice(what: str, given: str, choices: Sequence[str]) -> None:
    if given not in choices:
        raise InputError(f"There is no {what} {given!r}. Choose {' or '.join(map(repr, choices))}.")


def shown_loading(branches: pd.DataFrame) -> Floats:
    """Loading, held at 100 % where the excess is only the solver's rounding."""
    loading = branches.loading_pct.to_numpy()
    return np.where(branches.overload_mva > palette.NEGLIGIBLE_MVA, loading, loading.clip(max=100))


def columns_of(table: pd.DataFrame, dispatch: str) -> pd.DataFrame:
    """One dispatch's columns, without their prefix."""
    return table.filter(regex=f"^{dispatch}_").rename(columns=lambda name: name.partition("_")[2])


def _unchanged(buses: pd.DataFrame) -> bool:
    return columns_of(buses, "acopf").equals(columns_of(buses, "scacopf"))


def _draw(
    study: Study,
    layer: Layer,
    title: str,
    power: Floats,
    sizes: key.Sizes,
    branches: pd.DataFrame,
    difference: bool = False,
    **details: Floats,
) -> Any:
    atlas = atlas_of(study)
    loading = branches.loading_pct.to_numpy() if difference else shown_loading(branches)
    lines = _PLAIN if difference or layer == "voltage" else palette.MARGIN
    if layer == "power":
        value, size = power, sizes(power)
        shades = np.where(power > 0, shade(GREEN), shade(ORANGE))
        words = ("output up", "output down") if difference else ("injects", "withdraws")
        items = [key.swatch("circle", GREEN, words[0]), key.swatch("circle", ORANGE, words[1])]
        legend = key.legend(items if difference else [*items, key.ramp(lines)], sizes)
    elif layer == "voltage":
        scale, value = palette.VOLTAGE_CHANGE if difference else palette.VOLTAGE, details["v_pu"]
        size, shades = np.isfinite(value) * 8 * atlas.fineness**1.5, scale.shades(value)
        legend = key.legend([key.ramp(scale)])
    else:
        lines = palette.LOADING_CHANGE if difference else palette.HEAT
        value = _transformer_loading(atlas, loading)
        shades = lines.shades(value)
        size = (
            np.isfinite(value)
            * atlas.fineness
            * (3 + 2 * np.array(lines.widths))[lines.classify(value)]
        )
        legend = key.legend([key.ramp(lines), key.swatch("circle", palette.MUTED, "transformers")])
    worst = atlas.worst_in_corridors(np.abs(loading))
    prominence = np.lexsort((-np.abs(power), -size))
    layers = [
        canvas.corridors(
            atlas,
            atlas.fineness,
            lines,
            loading[worst],
            name=atlas.branch_names[worst],
            loading_pct=loading[worst],
            flow_mva=branches.flow_mva.to_numpy()[worst],
        ),
        canvas.dots(atlas, atlas.fineness),
        canvas.bubbles(atlas.points, value, size, shades),
        canvas.substations(atlas, size, prominence, **details),
        canvas.callouts(atlas.points[:0], [], 0.0, ring=palette.BLUE),
    ]
    tooltips = _DIFFERENCE_TOOLTIPS if difference else _TOOLTIPS
    return canvas.compose(layers, title, legend, atlas.whole(), tooltips)


def _transformer_loading(atlas: Atlas, loading: Floats) -> Floats:
    value, worst = np.full(len(atlas.points), np.nan), atlas.worst_in_substations(np.abs(loading))
    value[atlas.branch_at[0, worst]] = loading[worst]
    return value
