"""Maps of the base case: each dispatch, and the difference between them."""

from typing import Any, Literal, get_args

import numpy as np
import pandas as pd

from gridhedge import Study
from gridhedge.api import (
    MapGeometry,
    check_choice,
    check_same_grid,
    check_study,
    map_geometry,
    money,
    public,
    run_details,
)
from gridhedge_app.plots import canvas, key, layers, palette, viewport
from gridhedge_app.plots.arrays import Floats
from gridhedge_app.plots.names import dispatch_name, in_sentence
from gridhedge_app.plots.palette import DISPATCHES, GREEN, ORANGE, Scale, shade

Dispatch = Literal["acopf", "scacopf"]
Layer = Literal["power", "voltage", "loading", "price"]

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
_PRICE = ("Price", "@price_usd_mwh{0,0.00}")
_PRICE_CHANGE = ("Change in price", "@price_usd_mwh{+0,0.00}")


@public
def dispatch_map(study: Study, dispatch: Dispatch = "scacopf", *, layer: Layer = "power") -> Any:
    """The base case under one dispatch. Both dispatches are drawn to one scale.

    Parameters
    ----------
    layer
        "power": substations are green where they inject and orange where they withdraw, with
        area in proportion to MW, and branches darken as their margin shrinks.
        "voltage": each substation shows its bus that is farthest from 1 p.u.
        "loading": corridors and substations show their most loaded branch.
        "price": each substation shows the mean nodal price of its buses.
    """
    check_study(study)
    check_choice("dispatch", dispatch, get_args(Dispatch))
    check_choice("layer", layer, get_args(Layer))
    return canvas.as_holoviews(draw_dispatch(study, dispatch, layer))


def draw_dispatch(study: Study, dispatch: str, layer: str) -> layers.Drawing:
    geometry, buses = map_geometry(study), study.buses
    injections = {name: geometry.total(buses[f"{name}_injection_mw"]) for name in DISPATCHES}
    load, injection = geometry.total(buses.load_mw), injections[dispatch]
    prices = None
    if layer == "price":
        both = {name: _prices(study, name) for name in DISPATCHES}
        scale = palette.price_scale(np.concatenate(list(both.values())), _price_unit(study))
        prices = scale, both[dispatch]
    return _draw(
        study,
        layer,
        title=_title(study, dispatch, buses),
        prices=prices,
        power=injection,
        sizes=key.Sizes.fitting(*injections.values()),
        branches=columns_of(study.branches, dispatch),
        generation_mw=injection + load,
        load_mw=load,
        v_pu=geometry.extreme(buses[f"{dispatch}_v_pu"], centre=1.0),
    )


@public
def difference_map(study: Study, baseline: Study | None = None, *, layer: Layer = "power") -> Any:
    """SCACOPF minus ACOPF: green where injection goes up and orange where it goes down.

    Parameters
    ----------
    baseline
        Another study of the same grid. The map is then this study's SCACOPF minus that one's.
    layer
        As for `dispatch_map`. With no baseline, "price" shows the part that is due to security.
    """
    check_study(study)
    check_choice("layer", layer, get_args(Layer))
    if baseline is not None:
        check_study(baseline)
        check_same_grid(study.case, baseline.case)
    return canvas.as_holoviews(draw_difference(study, baseline, layer))


def draw_difference(
    study: Study, baseline: Study | None, layer: str, what: str = ""
) -> layers.Drawing:
    """`what` says in the title what is taken from what."""
    other, dispatch = (study, "acopf") if baseline is None else (baseline, "scacopf")

    def changes(table: str, *columns: str) -> pd.DataFrame:
        after = columns_of(getattr(study, table), "scacopf")[list(columns)]
        return after - columns_of(getattr(other, table), dispatch)[list(columns)].to_numpy()

    geometry, buses = map_geometry(study), changes("buses", "injection_mw", "v_pu")
    change, prices = geometry.total(buses.injection_mw), None
    if layer == "price":
        rise = geometry.mean(study.prices.scacopf_usd_mwh - other.prices[f"{dispatch}_usd_mwh"])
        prices = palette.price_change_scale(rise, _price_unit(study)), rise
    before, after = (in_sentence(dispatch_name(study, name)) for name in DISPATCHES)
    what = what or f"{after} minus " + (before if baseline is None else "the baseline's")
    return _draw(
        study,
        layer,
        title=f"{'The' if buses.any(axis=None) else 'No'} change: {what}",
        power=change,
        sizes=key.Sizes.fitting(change),
        branches=changes("branches", "loading_pct", "flow_mva"),
        prices=prices,
        difference=True,
        generation_mw=change + geometry.total(study.buses.load_mw - other.buses.load_mw),
        v_pu=geometry.extreme(buses.v_pu),
    )


def shown_loading(branches: pd.DataFrame) -> Floats:
    """Loading, held at 100 % where the excess is only the solver's rounding."""
    loading = branches.loading_pct.to_numpy()
    return np.where(branches.overload_mva > palette.NEGLIGIBLE_MVA, loading, loading.clip(max=100))


def columns_of(table: pd.DataFrame, dispatch: str) -> pd.DataFrame:
    """One dispatch's columns, without their prefix."""
    return table.filter(regex=f"^{dispatch}_").rename(columns=lambda name: name.partition("_")[2])


def _title(study: Study, dispatch: str, buses: pd.DataFrame) -> str:
    name = dispatch_name(study, dispatch)
    same = columns_of(buses, "acopf").equals(columns_of(buses, "scacopf"))
    if name == "ACOPF":
        return f"ACOPF: the {run_details(study).acopf_kind} dispatch"
    if name == "SCACOPF":
        return f"SCACOPF: the {'same' if same else 'hedged'} dispatch"
    return f"The {name.lower()} dispatch"


def _price_unit(study: Study) -> str:
    """As it follows a legend's title."""
    return f" {money(True)}" if run_details(study).costs_invented else ", $/MWh"


def _prices(study: Study, dispatch: str) -> Floats:
    return map_geometry(study).mean(study.prices[f"{dispatch}_usd_mwh"])


def _draw(
    study: Study,
    layer: str,
    title: str,
    power: Floats,
    sizes: key.Sizes,
    branches: pd.DataFrame,
    prices: tuple[Scale, Floats] | None,
    difference: bool = False,
    **details: Floats,
) -> layers.Drawing:
    geometry = map_geometry(study)
    line_scale = viewport.line_scale(geometry)
    loading = branches.loading_pct.to_numpy() if difference else shown_loading(branches)
    lines = palette.PLAIN if difference or layer in ("voltage", "price") else palette.MARGIN
    tooltips = _DIFFERENCE_TOOLTIPS if difference else _TOOLTIPS
    if layer == "power":
        value, size = power, sizes(power)
        shades = np.where(power > 0, shade(GREEN), shade(ORANGE))
        words = ("injects", "withdraws")
        if difference:  # between two studies, load may differ too
            moved = "output" if np.allclose(power, details["generation_mw"]) else "injection"
            words = f"{moved} up", f"{moved} down"
        items = [key.swatch("circle", GREEN, words[0]), key.swatch("circle", ORANGE, words[1])]
        legend = key.legend(items if difference else [*items, key.ramp(lines)], sizes)
    elif layer in ("voltage", "price"):
        scale, value = palette.VOLTAGE_CHANGE if difference else palette.VOLTAGE, details["v_pu"]
        if prices:
            scale, value = prices
            details["price_usd_mwh"] = value
            name, field = _PRICE_CHANGE if difference else _PRICE
            row = name, field + _price_unit(study).lstrip(",")
            tooltips = tooltips | {"Substations": [*tooltips["Substations"], row]}
        size, shades = np.isfinite(value) * 8 * line_scale**1.5, scale.shades(value)
        known = np.isfinite(value).any()
        legend = key.legend([key.ramp(scale) if known else "No master solve priced this dispatch."])
    else:
        lines = palette.LOADING_CHANGE if difference else palette.HEAT
        value = transformer_loading(geometry, loading)
        shades = lines.shades(value)
        size = (
            np.isfinite(value)
            * line_scale
            * (3 + 2 * np.array(lines.widths))[lines.classify(value)]
        )
        legend = key.legend([key.ramp(lines), key.swatch("circle", palette.MUTED, "transformers")])
    worst = geometry.worst_in_corridors(np.abs(loading))
    prominence = np.lexsort((-np.abs(power), -size))
    shown = [
        layers.corridors(
            geometry,
            line_scale,
            lines,
            loading[worst],
            name=geometry.branch_names[worst],
            loading_pct=loading[worst],
            flow_mva=branches.flow_mva.to_numpy()[worst],
        ),
        layers.dots(geometry, line_scale),
        layers.bubbles(geometry.points, value, size, shades),
        layers.substations(geometry, size, prominence, **details),
        layers.callouts(geometry.points[:0], [], 0.0, ring=palette.BLUE),
    ]
    return layers.Drawing(shown, title, legend, viewport.whole(geometry), tooltips)


def transformer_loading(geometry: MapGeometry, loading: Floats) -> Floats:
    value, worst = (
        np.full(len(geometry.points), np.nan),
        geometry.worst_in_substations(np.abs(loading)),
    )
    value[geometry.branch_at[0, worst]] = loading[worst]
    return value
