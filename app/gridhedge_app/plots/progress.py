"""Charts of how a run went."""

from collections.abc import Sequence
from typing import Any

import holoviews as hv
import numpy as np
from bokeh.models import NumeralTickFormatter

from gridhedge import Study
from gridhedge.api import TaskSpan, check_study, money, run_details
from gridhedge_app.plots import canvas
from gridhedge_app.plots.palette import FONT, GREEN, INK, MUTED, ORANGE, PURPLE

MOST_BARS = 600

_TIME = hv.Dimension("seconds", label="Time", unit="s")
_TASKS = {"master": PURPLE, "contingencies": "#86B4DC", "polish": ORANGE}


def score_history(study: Study) -> Any:
    """The best verified score against time, with the security weight. If strict, the cost."""
    check_study(study)
    run = run_details(study)
    what = minimised(run.strict, study.summary["security_weight"])
    return draw_history(run.history, run.seconds, run.costs_invented, what)


def minimised(strict: bool, security_weight: float) -> str:
    """What a run minimises. It is the competition's score only with a weight of 1."""
    return "cost" if strict else "score" if security_weight == 1 else "weighted objective"


def task_timeline(study: Study) -> Any:
    """What each worker did, and when."""
    check_study(study)
    run = run_details(study)
    return draw_timeline(run.timeline, run.seconds)


def draw_history(
    history: Sequence[tuple[float, float]], now: float, invented: bool = False, what: str = "score"
) -> Any:
    axis = hv.Dimension("score", label=what.capitalize(), unit=money(invented).strip("()"))
    steps = [*history, *((now, score) for _, score in history[-1:])]
    scores = [score for _, score in history] or [0.0, 1.0]
    pad = 0.08 * (np.ptp(scores) or 0.01 * abs(scores[0]) or 1.0)
    line = hv.Curve(steps, _TIME, axis)
    found = hv.Scatter(list(history), _TIME, axis)
    tips = [("Time", "@seconds{0.0} s"), (what.capitalize(), f"@score{{0,0.00}} {money(invented)}")]
    layers = [
        line.opts(
            backend="bokeh",
            show_legend=False,
            interpolation="steps-post",
            color=GREEN,
            line_width=2,
        ),
        found.opts(backend="bokeh", show_legend=False, color=GREEN, size=5, hover_tooltips=tips),
    ]
    ticks = NumeralTickFormatter(format="0,0.[00]")
    band = (min(scores) - pad, max(scores) + pad)
    title = f"Best verified {what}" if history else f"No verified {what} yet"
    return _chart(layers, title, now, ylim=band, yformatter=ticks)


def draw_timeline(timeline: Sequence[TaskSpan], now: float) -> Any:
    layers = []
    if len(timeline) > MOST_BARS:
        timeline = _merged(timeline, gap=now / 400)
    for kind, colour in _TASKS.items():
        bars = [
            (span.start, span.worker + 0.62, span.end, span.worker + 1.38, span.contingencies)
            for span in timeline
            if span.kind == kind
        ]
        sides = [_TIME, hv.Dimension("worker", label="Worker"), "end", "top"]
        layer = hv.Rectangles(bars, sides, "contingencies", label=kind)
        layers.append(layer.opts(backend="bokeh", color=colour, line_color="white", line_width=0.3))
    workers = max((span.worker for span in timeline), default=0) + 1
    return _chart(
        layers,
        "Tasks on the cluster",
        now,
        ylim=(0.4, workers + 0.6),
        yticks=list(range(1, workers + 1, -(-workers // 8))),
        show_legend=True,
        legend_position="bottom",
    )


def _merged(timeline: Sequence[TaskSpan], gap: float) -> list[TaskSpan]:
    """Join a worker's tasks of one kind that follow each other too closely to tell apart."""
    bars: list[TaskSpan] = []
    for span in sorted(timeline, key=lambda span: (span.worker, span.start)):
        last = bars[-1] if bars else None
        if last and last[:2] == span[:2] and span.start - last.end < gap:
            total = last.contingencies + span.contingencies
            bars[-1] = last._replace(end=span.end, contingencies=total)
        else:
            bars.append(span)
    return bars


def _chart(layers: list[Any], title: str, now: float, **options: Any) -> Any:
    framed = [each.opts(backend="bokeh", framewise=True) for each in layers]
    return hv.Overlay(framed).opts(
        backend="bokeh",
        title=title,
        xlim=(0, max(1.02 * now, 1.0)),
        fontsize={"title": canvas.TITLE_SIZE},
        responsive=True,
        height=280,
        toolbar=None,
        active_tools=[],
        shared_axes=False,
        hooks=[_tidy],
        **options,
    )


def _tidy(plot: Any, drawing: Any) -> None:
    figure = plot.state
    figure.title.update(text_font=FONT, text_color=INK)
    figure.update(outline_line_color=None, output_backend="canvas")
    figure.toolbar.update(active_drag=None, active_scroll=None)
    for axis in figure.axis:
        axis.update(
            axis_line_color="#CDD3DB",
            major_tick_line_color="#CDD3DB",
            minor_tick_line_color=None,
            major_label_text_color=MUTED,
            axis_label_text_color=MUTED,
            axis_label_text_font=FONT,
            axis_label_text_font_style="normal",
            axis_label_text_font_size="12px",
        )
    figure.yaxis.major_label_text_alpha = 1.0 if any(map(len, drawing)) else 0.0
    for legend in figure.legend:
        legend.update(border_line_color=None, label_text_font_size="11px", padding=0, margin=2)
        for item in legend.items:
            item.visible = item.renderers[0].data_source.length != 0
