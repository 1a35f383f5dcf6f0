"""Maps of the state after an outage."""

from collections.abc import Iterable
from typing import Any, get_args

import holoviews as hv
import numpy as np

from gridhedge import Inspection, Study
from gridhedge.api import MapGeometry, check_choice, check_study, map_geometry, public
from gridhedge_app.plots import canvas, key, layers, palette, viewport
from gridhedge_app.plots.arrays import Complexes, Floats
from gridhedge_app.plots.dispatch import Dispatch, columns_of, shown_loading
from gridhedge_app.plots.layers import MARK_SIZE, failed_places
from gridhedge_app.plots.names import dispatch_name
from gridhedge_app.plots.palette import (
    BLUE,
    DISPATCHES,
    INK,
    MAGENTA,
    NEGLIGIBLE_MVA,
    ORANGE,
    PURPLE,
    RED,
)
from gridhedge_app.plots.viewport import CLOSE_UP, Window

NOTABLE = 0.25  # of the largest violation: these are labelled and kept in view
MOST_CALLOUTS = 5
_ACTIVE = {
    "production shed": ("circle", ORANGE, "MW"),
    "load shed": ("circle", MAGENTA, "MW"),
    "load cut off": ("circle", INK, "MW"),
}
_KINDS = _ACTIVE | {
    "reactive imbalance": ("square", PURPLE, "Mvar"),
    "overload": ("triangle", RED, "MVA over"),
}
_TOOLTIPS = {
    "Substations": [
        ("Substation", "@name"),
        ("Production shed", "@production_shed_mw{0,0.0} MW"),
        ("Load shed", "@load_shed_mw{0,0.0} MW"),
        ("Reactive imbalance", "@imbalance_mvar{0,0.0} Mvar"),
        ("Voltage", "@v_pu{0.000} p.u."),
    ],
    "Corridors": [("Branch", "@name"), ("Loading", "@loading_pct{0.0}% of emergency limit")],
}

Violations = dict[str, Floats]  # by kind: at each substation or, for overloads, at each branch


@public
def imbalance_map(
    study: Study, contingency: str | Inspection, dispatch: Dispatch | None = None
) -> Any:
    """The penalised state after an outage, around the failed element, under both dispatches or one.

    Orange is production shed and magenta is load shed, with area in proportion to MW. Red marks
    overloads. Both dispatches are drawn to one scale.

    Parameters
    ----------
    contingency
        A label, or the result of `Study.inspect` or `Study.what_if`.
    """
    check_study(study)
    if dispatch is not None:
        check_choice("dispatch", dispatch, get_args(Dispatch))
    state = contingency if isinstance(contingency, Inspection) else study.inspect(contingency)
    shown = [dispatch] if dispatch else DISPATCHES
    maps = [canvas.as_holoviews(each) for each in draw_imbalance(study, state, shown)]
    return maps[0] if dispatch else hv.Layout(maps)


def draw_imbalance(study: Study, state: Inspection, shown: Iterable[str]) -> list[layers.Drawing]:
    geometry = map_geometry(study)
    found = {name: _violations(geometry, state, name) for name in DISPATCHES}
    sizes = key.Sizes.fitting(*(each for kinds in found.values() for each in kinds.values()))
    window = _window(geometry, state, found)
    present = [
        kind
        for kind in _KINDS
        if kind in ("production shed", "load shed", "overload")
        or any(kinds[kind].any() for kinds in found.values())
    ]
    items = [key.swatch(*_KINDS[kind][:2], kind) for kind in present]
    legend = key.legend([key.swatch("x", BLUE, "failed"), *items, key.ramp(palette.MARGIN)], sizes)
    return [
        layers.Drawing(
            _layers(geometry, state, name, found[name], sizes),
            f"{dispatch_name(study, name)}, penalised state: {_verdict(state, name)}",
            legend,
            window,
            _TOOLTIPS,
        )
        for name in shown
    ]


def _violations(geometry: MapGeometry, state: Inspection, dispatch: str) -> Violations:
    """Surplus and shortfall are summed apart, or they would cancel within a substation."""
    buses = state.buses
    active = buses[f"{dispatch}_imbalance_mw"].to_numpy()
    found = {
        "production shed": geometry.total(active.clip(0)),
        "load shed": geometry.total((-active).clip(0)),
        "load cut off": geometry.total(buses.load_mw.clip(0) * buses.dark),
        "reactive imbalance": geometry.total(buses[f"{dispatch}_imbalance_mvar"].abs()),
        "overload": state.branches[f"{dispatch}_overload_mva"].to_numpy(),
    }
    return {kind: values * (values > NEGLIGIBLE_MVA) for kind, values in found.items()}


def _places(geometry: MapGeometry, kind: str) -> Complexes:
    return (
        geometry.points[geometry.branch_at].mean(axis=0) if kind == "overload" else geometry.points
    )


def _notable(geometry: MapGeometry, found: Violations) -> list[tuple[str, float, complex]]:
    """Kind, amount and place of the largest violations. The worst overload is always one."""
    floor, ranked = NOTABLE * max(each.max(initial=0) for each in found.values()), []
    for kind, values in found.items():
        places = _places(geometry, kind)
        for rank, k in enumerate(np.argsort(-values)[:3]):
            if values[k] > (0 if rank == 0 and kind == "overload" else floor):
                ranked.append((rank, kind, values[k], places[k]))
    ranked.sort(key=lambda row: (row[0], -row[2]))
    return [row[1:] for row in ranked[:MOST_CALLOUTS]]


def _window(geometry: MapGeometry, state: Inspection, found: dict[str, Violations]) -> Window:
    marks, ends = failed_places(geometry, state)
    notable = [place for kinds in found.values() for *_, place in _notable(geometry, kinds)]
    return viewport.around(geometry, np.r_[marks, ends.ravel()], np.array(notable))


def _verdict(state: Inspection, dispatch: str) -> str:
    totals = state.totals.loc[dispatch]
    parts = [
        (totals.load_shed_mw + totals.production_shed_mw, "MW shed"),
        (totals.overload_mva, "MVA overload"),
        (totals.imbalance_mvar, "Mvar"),
        (totals.lost_load_mw, "MW cut off"),
    ]
    told = [f"{_figure(value)} {unit}" for value, unit in parts if value > NEGLIGIBLE_MVA]
    return ", ".join([totals.status, *told[:2]])


def _figure(value: float) -> str:
    return f"{value:,.0f}" if value >= 10 else f"{value:.1f}"


def _layers(
    geometry: MapGeometry, state: Inspection, dispatch: str, found: Violations, sizes: key.Sizes
) -> list[layers.Layer]:
    loading = shown_loading(columns_of(state.branches, dispatch))
    worst = geometry.worst_in_corridors(loading)
    marks, ends = failed_places(geometry, state)
    active = np.concatenate([found[kind] for kind in _ACTIVE])
    shades = np.repeat([palette.shade(each[1]) for each in _ACTIVE.values()], len(geometry.points))
    reach = sizes(np.max([each for kind, each in found.items() if kind != "overload"], axis=0))
    nearness = np.abs(geometry.points[:, None] - np.r_[marks, ends.ravel()]).min(axis=1)

    notable = _notable(geometry, found)
    amounts = [f"{_figure(value)} {_KINDS[kind][2]}" for kind, value, _ in notable]

    def markers(group: str, kind: str, size: Any, **style: Any) -> layers.Layer:
        values = found[kind]
        layer = layers.points(group, _places(geometry, kind), values > 0, value=values, size=size)
        colour = _KINDS[kind][1]
        return layer.styled(**{"fill_color": colour, "line_color": colour} | style)

    squares = sizes(found["reactive imbalance"]) * np.sqrt(np.pi / 4)  # of the circles' area
    return [
        layers.corridors(
            geometry,
            CLOSE_UP,
            palette.MARGIN,
            loading[worst],
            name=geometry.branch_names[worst],
            loading_pct=loading[worst],
        ),
        layers.opened(ends),
        layers.dots(geometry, CLOSE_UP),
        layers.bubbles(np.tile(geometry.points, len(_ACTIVE)), active, sizes(active), shades),
        markers("Reactive", "reactive imbalance", squares, marker="square", fill_alpha=0.0),
        markers("Overloads", "overload", sizes(found["overload"]), fill_alpha=0.15, line_width=2),
        markers("Warnings", "overload", 14.0, marker="triangle", line_color="white"),
        *layers.crosses(marks),
        layers.substations(
            geometry,
            np.maximum(reach, MARK_SIZE * np.isin(geometry.points, marks)),
            np.lexsort((nearness, -reach, nearness > 0)),
            production_shed_mw=found["production shed"],
            load_shed_mw=found["load shed"],
            imbalance_mvar=found["reactive imbalance"],
            v_pu=geometry.extreme(state.buses[f"{dispatch}_v_pu"], centre=1.0),
        ),
        layers.callouts(
            np.r_[[place for *_, place in notable], marks],
            amounts + [""] * len(marks),  # an empty one keeps names off the mark
            np.r_[[sizes(np.array(value)) for _, value, _ in notable], [0] * len(marks)].clip(
                MARK_SIZE
            ),
        ),
    ]
