"""Colours and what they mean.

Green, orange and blue are Okabe and Ito's, which colour-blind readers can tell apart. Red always
comes with a shape or a line width of its own.
"""

import math
from dataclasses import dataclass

import numpy as np

from gridhedge_app.plots.arrays import Floats, Ints

GREEN, ORANGE, BLUE, RED = "#009E73", "#E69F00", "#0072B2", "#C8103E"
PURPLE, INK, MUTED, FAINT = "#7B4FA3", "#17212E", "#5B6778", "#C2C9D3"
MAGENTA = "#D45FA6"
FONT = '-apple-system, "Segoe UI", Roboto, Helvetica, Arial, sans-serif'
NEGLIGIBLE_MVA = 0.05  # less than this is neither drawn nor listed
DISPATCHES = "acopf", "scacopf"
# As in the analysis, a limit counts as broken beyond these.
OVERLOADED_PCT, OUTSIDE_BAND_PU = 100.1, 1e-4


@dataclass(frozen=True)
class Scale:
    """Classes of a quantity: one more colour than there are steps between them."""

    title: str
    steps: tuple[float, ...]
    colours: tuple[str, ...]
    widths: tuple[float, ...] = ()  # of lines, in pixels

    def classify(self, values: Floats) -> Ints:
        """A value on a step counts below it, so that a branch at its limit is not overloaded."""
        return np.searchsorted(np.array(self.steps) + 1e-9, np.nan_to_num(values))

    def shades(self, values: Floats) -> Ints:
        return np.array([shade(colour) for colour in self.colours])[self.classify(values)]


_LOADING_STEPS = (50, 70, 90, 100)
_DIVERGING = ("#1B5FA8", "#86B4DC", "#BFC5CD", "#EC9A78", "#B5301C")
PLAIN = Scale("", (), (FAINT,), (1.0,))
MARGIN = Scale(
    "Loading, %",
    _LOADING_STEPS,
    (FAINT, "#8D98A7", "#5B6778", INK, RED),
    (1.0, 1.4, 1.9, 2.6, 4.0),
)
HEAT = Scale(
    "Loading, %",
    _LOADING_STEPS,
    (FAINT, "#86B4DC", "#5B6FC0", "#4A1D78", RED),
    (1.0, 1.8, 2.6, 3.6, 5.0),
)
LOADING_CHANGE = Scale(
    "Change in loading, points", (-15, -3, 3, 15), _DIVERGING, (3.2, 2.0, 0.8, 2.0, 3.2)
)
VOLTAGE = Scale(
    "Voltage, p.u.",
    (0.94, 0.97, 1.0, 1.03, 1.06, 1.09),
    ("#0D0887", "#5402A3", "#8B0AA5", "#B93289", "#DB5C68", "#F48849", "#FEBC2A"),
)
# It has no red, which is for what breaks a limit, and no green, which would say "secure".
FLOW_VOLTAGE = Scale(
    "Voltage, p.u.",
    (0.92, 0.96, 1.0, 1.04, 1.08),
    ("#8C510A", "#DB9A3A", "#E6CF9C", "#B3D3E8", "#5FA3D0", "#1B5FA8"),
)
VOLTAGE_CHANGE = Scale("Change in voltage, p.u.", (-0.02, -0.005, 0.005, 0.02), _DIVERGING)

# Every layer maps the same numbers to colours, so that a map can change its layer in place.
PALETTE = list(
    dict.fromkeys(
        [GREEN, ORANGE, BLUE, PURPLE, MAGENTA, *_DIVERGING]
        + [x for scale in (MARGIN, HEAT, VOLTAGE, FLOW_VOLTAGE) for x in scale.colours]
    )
)


def price_scale(prices: Floats, unit: str) -> Scale:
    """Round, equal steps across all but the outlying prices."""
    known = prices[np.isfinite(prices)]
    low, high = np.percentile(known, [3, 97]) if len(known) else (0.0, 0.0)
    step = _round_up(max((high - low) / len(VOLTAGE.colours), 0.01))
    first = round((low + high) / 2 / step - (len(VOLTAGE.steps) - 1) / 2)
    steps = tuple(round((first + k) * step, 3) for k in range(len(VOLTAGE.steps)))
    return Scale(f"Price{unit}", steps, VOLTAGE.colours)


def price_change_scale(changes: Floats, unit: str) -> Scale:
    """The strong colours are for changes clearly beyond the typical one."""
    known = np.abs(changes[np.isfinite(changes)])
    median = max(np.median(known) if len(known) else 0.0, 0.04)
    near, far = float(f"{median / 4:.1g}"), float(f"{1.1 * median:.2g}")
    return Scale(f"Change in price{unit}", (-far, -near, near, far), _DIVERGING)


def _round_up(value: float) -> float:
    decade = 10.0 ** math.floor(math.log10(value))
    return min(step * decade for step in (1, 2, 4, 6, 8, 10) if step * decade >= value)


def shade(colour: str) -> int:
    return PALETTE.index(colour)
