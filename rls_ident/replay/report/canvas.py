"""The look that all charts share, and their way into the page."""

import base64
import contextlib
import io
import warnings
from collections.abc import Iterator
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from rls_ident.arrays import Array

# Okabe and Ito's colours, which stay apart for colour-blind readers.
BLUE, ORANGE, GREEN, RED, PURPLE = "#0072b2", "#e69f00", "#009e73", "#d55e00", "#cc79a7"
GREY, PALE = "#5f6b76", "#e9ecef"

WIDTH = 9.6  # inches
# Signals, channels or parameters drawn in one chart; more would be too long to read.
MAX_PANELS = 12
MAX_LABEL = 44
# Matplotlib's ticks overflow beyond this.
_LARGEST = 1e150

_STYLE = {
    "svg.fonttype": "none",  # the browser has fonts for more scripts than Matplotlib
    "svg.hashsalt": "rls_ident",
    "font.size": 9,
    "axes.titlesize": 9.5,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#dfe3e7",
    "grid.linewidth": 0.5,
    "lines.linewidth": 1.1,
    "legend.frameon": False,
}


@contextlib.contextmanager
def style() -> Iterator[None]:
    """Draw in the report's own style, whatever the user's matplotlibrc says."""
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        with np.errstate(all="ignore"):
            yield


def panels(rows: int, columns: int = 1, height: float = 1.9, **options: Any) -> tuple[Figure, Any]:
    """Return a figure as wide as the page, and its axes as a 2-D array."""
    figure = Figure(figsize=(WIDTH, rows * height + 0.55), constrained_layout=True)
    return figure, figure.subplots(rows, columns, squeeze=False, **options)


def legend(axes: Array) -> None:
    """Put one legend, of everything labelled in any of the axes, above them all."""
    entries: dict[str, Any] = {}
    for one in axes.flat:
        handles, labels = one.get_legend_handles_labels()
        entries.update(zip(labels, handles, strict=True))
    if entries:
        figure = axes.flat[0].figure
        figure.suptitle(" ")  # reserves the room
        figure.legend(entries.values(), entries, loc="upper right", ncol=7, borderaxespad=0)


def plain_decades(*log_axes: Any) -> None:
    """Write 0.1 for 10⁻¹, and spare the minor ticks, which take most of the drawing time."""
    for axis in log_axes:
        axis.set_major_formatter("{x:g}")
        axis.set_minor_locator(NullLocator())


def printable(text: str) -> str:
    """Replace what neither XML nor UTF-8 can hold."""
    return "".join(
        letter if letter.isprintable() or letter.isspace() else "\ufffd" for letter in text
    )


def label(name: str) -> str:
    """Return a user's name as a label of modest length that Matplotlib does not take for TeX."""
    name = " ".join(printable(name).split())
    if len(name) > MAX_LABEL:
        name = f"{name[: MAX_LABEL // 2]}…{name[-MAX_LABEL // 2 :]}"
    return name.replace("$", r"\$")


def view(*signals: Array, margin: float = 0.08) -> tuple[float, float]:
    """Return axis limits that hold all the finite values."""
    known = [values[np.abs(values) < _LARGEST] for values in signals]
    low = min((float(values.min()) for values in known if values.size), default=0.0)
    high = max((float(values.max()) for values in known if values.size), default=0.0)
    room = margin * (max(high - low, 1e-3 * abs(high)) or 1.0)
    return low - room, high + room


def confined(values: Array, limits: tuple[float, float]) -> Array:
    """Pull in values far off the chart, which would overflow the renderer."""
    reach = 100 * (limits[1] - limits[0])
    return np.clip(values, limits[0] - reach, limits[1] + reach)


def data_uri(figure: Figure) -> str:
    """Return the figure as the source of an <img>, where nothing in it can run."""
    buffer = io.BytesIO()
    figure.savefig(buffer, format="svg", metadata={"Date": None, "Creator": None})
    return "data:image/svg+xml;base64," + base64.b64encode(buffer.getvalue()).decode()
