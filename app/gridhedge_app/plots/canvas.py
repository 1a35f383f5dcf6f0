"""The parts of every map: its layers, and the Bokeh figure that carries them."""

from collections.abc import Mapping, Sequence
from functools import partial
from importlib import resources
from typing import Any

import bokeh.models
import bokeh.models.dom
import holoviews as hv
import holoviews.plotting.bokeh
import numpy as np
from bokeh.transform import linear_cmap

from gridhedge.api import MapGeometry
from gridhedge_app.plots import key
from gridhedge_app.plots.arrays import Complexes, Floats, Ints
from gridhedge_app.plots.palette import FONT, INK, PALETTE, Scale
from gridhedge_app.plots.viewport import Window

Tooltips = Mapping[str, Sequence[tuple[str, str]]]  # by the group of the layer
TITLE_SIZE = {"title": "14px"}
SMALLEST_TARGET = 9.0  # pixels across, for the pointer

models: Any = bokeh.models  # its type stubs refuse arguments that it documents
_FIT, _LABELS = (
    resources.files(__package__).joinpath(name).read_text("utf-8")
    for name in ("fit.js", "labels.js")
)


def styled(element: Any, **options: Any) -> Any:
    return element.opts(backend="bokeh", show_legend=False, **options)


def points(group: str, at: Complexes, order: Any = slice(None), **columns: Any) -> Any:
    """A layer of places with these columns, in the given order."""
    columns = {"x": at.real, "y": at.imag} | columns
    data = {name: np.broadcast_to(each, at.shape)[order].copy() for name, each in columns.items()}
    return hv.Points(data, ["x", "y"], list(columns)[2:], group=group, datatype=["dictionary"])


def segments(group: str, ends: Complexes, **columns: Any) -> Any:
    (x0, x1), (y0, y1) = ends.real.astype(np.float32), ends.imag.astype(np.float32)
    columns = {"x0": x0, "y0": y0, "x1": x1, "y1": y1} | columns
    names = list(columns)
    return hv.Segments(columns, names[:4], names[4:], group=group, datatype=["dictionary"])


def corridors(
    geometry: MapGeometry, line_scale: float, scale: Scale, values: Floats, **details: Any
) -> Any:
    """Lines between substations."""
    width = line_scale * np.array(scale.widths, dtype=np.float32)[scale.classify(values)]
    layer = segments(
        "Corridors",
        geometry.points[geometry.corridors],
        shade=scale.shades(values).astype(np.uint8),
        width=width,
        **details,
    )
    return styled(layer, line_cap="round")


def dots(geometry: MapGeometry, line_scale: float) -> Any:
    """A small dot at every substation."""
    layer = points("Dots", geometry.points)
    return styled(layer, color="#A5AEBA", line_color=None, size=3.4 * line_scale**2)


def bubbles(at: Complexes, value: Floats, size: Floats, shade: Ints) -> Any:
    """Circles, with the smallest on top. Those too small to see are left out."""
    order = np.argsort(-size, kind="stable")
    shown = order[size[order] > 0.5]
    outline = np.clip(size / 10 - 0.3, 0, 0.8)  # none on the smallest, which it would wash out
    layer = points("Bubbles", at, shown, value=value, size=size, shade=shade, width=outline)
    return styled(layer, fill_alpha=0.88, line_color="white")


def substations(geometry: MapGeometry, size: Floats, ranking: Ints, **details: Any) -> Any:
    """Invisible circles that give tooltips. Labels are given in the order of `ranking`."""
    size, rank = np.maximum(size, SMALLEST_TARGET), np.argsort(ranking).astype(np.int32)
    layer = points(
        "Substations", geometry.points, name=geometry.names, size=size, rank=rank, **details
    )
    return styled(layer, fill_color=None, line_color=None)


def callouts(at: Complexes, text: Sequence[str], size: Any, ring: str | None = None) -> Any:
    """Labels that take priority over substation names, each beside a marker of this size."""
    layer = points("Callouts", at, name=np.array(text, dtype=object), size=size)
    return styled(layer, fill_color=None, line_color=ring, line_width=2.5)


def compose(
    layers: Sequence[Any], title: str, legend: str, window: Window, tooltips: Tooltips
) -> Any:
    """One map. Its layers must include `substations` and `callouts`."""
    return styled(
        hv.Overlay(layers),
        title=title,
        fontsize=TITLE_SIZE,
        border=4,
        xaxis=None,
        yaxis=None,
        xlim=window[:2],
        ylim=window[2:],
        width=500,
        height=480,
        hooks=[partial(_decorate, legend=legend, window=window, tooltips=tooltips)],
    )


def redraw(plot: Any, drawing: Any) -> None:
    """Make a drawn map show another of its kind, in a fraction of the time of a new one."""
    options = drawing.opts.get("plot", backend="bokeh").kwargs
    plot.state.title.text = options["title"]
    options["hooks"][0](plot, drawing)


def fill(plot: Any, layer: Any) -> None:
    """Give a drawn layer its columns, and tie size, width and colour to them.

    HoloViews would turn a column of equal values into a constant, which the next drawing could
    not change, and would send the browser every column again.
    """
    handles = _handles(plot)[layer.group]
    source, glyph, data = handles["source"], handles["glyph"], layer.data
    if set(source.data) == set(data) and len(source.data[next(iter(data))]) == len(layer):
        changed = {k: v for k, v in data.items() if not np.array_equal(v, source.data[k])}
        if changed:
            source.data.update(changed)
    else:
        source.data = dict(data)
    for column, target in (("size", "size"), ("width", "line_width")):
        if column in data:
            setattr(glyph, target, column)
    colour = "line_color" if isinstance(layer, hv.Segments) else "fill_color"
    if "shade" in data and isinstance(getattr(glyph, colour), str):
        setattr(glyph, colour, linear_cmap("shade", PALETTE, -0.5, len(PALETTE) - 0.5))


def drawn(plot: Any, group: str) -> Any:
    """The data of a drawn layer."""
    return _handles(plot)[group]["source"].data


def share_ranges(figure: Any, leader: Any) -> None:
    """Make a drawn map pan and zoom with another."""
    if figure is not leader:
        for name in ("x_range", "y_range"):
            for event, callbacks in getattr(figure, name).js_property_callbacks.items():
                getattr(leader, name).js_on_change(event, *callbacks)
            setattr(figure, name, getattr(leader, name))


def look_at(figure: Any, window: Window, home: Window | None = None) -> None:
    """Move a drawn map. The reset tool goes back to `home`."""
    turn = figure.tags[2] + 1 if figure.tags else 0  # so that asking twice moves it twice
    figure.tags = [list(home or figure.tags[0]), list(window), turn]


def _handles(plot: Any) -> dict[str, Any]:
    return {name[0]: each.handles for name, each in plot.subplots.items()}


def _decorate(plot: Any, drawing: Any, legend: str, window: Window, tooltips: Tooltips) -> None:
    """HoloViews calls this after it draws the map, and after each update."""
    figure = plot.state
    for layer in drawing:
        fill(plot, layer)
    if "key" not in plot.handles:
        layers = _handles(plot)
        _add_frame(figure)
        plot.handles["hovers"] = _add_tools(figure, layers, tooltips)
        _add_labels(figure, layers)
        plot.handles["key"] = _add_key(figure)
    plot.handles["key"].html = legend
    for group, hover in plot.handles["hovers"].items():
        hover.tooltips = list(tooltips[group])
    if not figure.tags or figure.tags[0] != list(window):
        look_at(figure, window, home=window)


def _add_frame(figure: Any) -> None:
    figure.update(outline_line_color="#E3E7ED", background_fill_color="#FBFCFD")
    figure.output_backend = "canvas"  # WebGL is slower for this many separate lines
    figure.title.update(text_font=FONT, text_color=INK, standoff=6)
    figure.js_on_change("tags", models.CustomJS(args={"plot": figure}, code=_FIT))
    refit = models.CustomJS(args={"plot": figure, "resized": True}, code=_FIT)
    for side in ("inner_width", "inner_height"):
        figure.js_on_change(side, refit)


def _add_tools(figure: Any, layers: Mapping[str, Any], tooltips: Tooltips) -> dict[str, Any]:
    """Returns the hover tool of each group."""
    # A bare wheel must scroll the page. A pinch on a trackpad counts as ctrl and wheel.
    wheel = models.WheelZoomTool(modifiers={"ctrl": True}, visible=False, speed=1 / 300)
    pan, zoom = models.PanTool(visible=False), {"factor": 0.4}
    buttons = [models.ZoomInTool(**zoom), models.ZoomOutTool(**zoom), models.ResetTool()]
    figure.toolbar.update(
        tools=[pan, wheel, *buttons, models.SaveTool(filename="map")],
        active_drag=pan,
        active_scroll=wheel,
        logo=None,
        stylesheets=[
            ":host { background: none !important; } [class*=Button] { background: #fcfdfe }"
        ],
    )
    figure.update(toolbar_location="above", toolbar_inner=True)
    above: list[Any] = []
    hovers = {}
    for group in tooltips:
        yields = models.CustomJS(
            args={"above": list(above)},
            code="export default ({above}) => above.every((s) => s.inspected.indices.length == 0)",
        )
        hovers[group] = models.HoverTool(
            renderers=[layers[group]["glyph_renderer"]],
            filters={"@name": yields},
            line_policy="interp",
            point_policy="follow_mouse",
            limit=1,
            visible=False,
        )
        figure.add_tools(hovers[group])
        above.append(layers[group]["source"])
    return hovers


def _add_labels(figure: Any, layers: Mapping[str, Any]) -> None:
    columns = ("x", "y", "dx", "dy", "text", "weight", "colour")
    labels = models.ColumnDataSource({name: [] for name in columns}, syncable=False)
    text = models.Text(
        x="x",
        y="y",
        text="text",
        x_offset="dx",
        y_offset="dy",
        anchor="center",
        text_font={"value": FONT},
        text_font_size="11px",
        text_font_style={"field": "weight"},
        text_color="colour",
        background_fill_color="white",
        background_fill_alpha=0.65,
        border_radius=3,
        padding=(1, 2),
    )
    figure.add_glyph(labels, text)
    marks, places = layers["Callouts"]["source"], layers["Substations"]["source"]
    given = {"plot": figure, "callouts": marks, "places": places, "labels": labels}
    relabel = models.CustomJS(args=given | {"font": FONT, "plain": SMALLEST_TARGET}, code=_LABELS)
    figure.x_range.js_on_change("start", relabel)
    figure.y_range.js_on_change("end", relabel)
    figure.js_on_change("inner_width", relabel)
    for source in (marks, places):
        source.js_on_change("data", relabel)


def _add_key(figure: Any) -> Any:
    """The text changes in place: a new model would make Bokeh walk the whole document."""
    text = models.dom.HTML(html="")
    panel = models.Panel(
        elements=[text],
        position=models.Node(target="frame", symbol="bottom_left"),
        width=models.Node(target="frame", symbol="width"),
        stylesheets=[key.STYLE],
    )
    figure.update(min_border_bottom=key.HEIGHT, elements=[panel])
    return text
