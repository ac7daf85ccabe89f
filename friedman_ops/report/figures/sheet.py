"""A surface to draw on, measured in inches from its top left: a figure of our own, or the caller's axes.

Layouts are computed, not left to a layout engine, which would take most of a report's time.
"""

import base64
import io
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import lru_cache
from typing import Any, NamedTuple

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, findfont
from matplotlib.lines import Line2D
from matplotlib.patches import Rectangle
from matplotlib.textpath import text_to_path
from matplotlib.transforms import Affine2D, blended_transform_factory
from rich.cells import cell_len

from friedman_ops.report import text

SIZE, SMALL, _TITLE = 9.0, 8.0, 10.0  # points
_LINE = 1.35 / 72  # inches from line to line, for each point of size
_EDGE = 0.06
_HINTING = 1.03  # text that is fitted to pixels can be this much wider


class Palette(NamedTuple):
    ink: str
    grey: str
    faint: str
    accent: str
    good: str
    bad: str


_COLOURED = Palette("#1c2430", "#5b6577", "#eef1f5", "#1763b5", "#0b6b4f", "#b42318")
_BLACK = Palette("#000000", "#444444", "#efefef", "#000000", "#000000", "#000000")


class Drawing(NamedTuple):
    paper: bool = False
    ax: Axes | None = None
    title: str = ""
    with_worst: bool = True  # a finding that lacks some treatments has the worst as well as the best
    in_page: bool = False  # the HTML report, which has the verdicts already and must fit a phone
    footnote: bool = True
    warnings: str = ""  # they end the footnote

    @property
    def palette(self) -> Palette:
        return _BLACK if self.paper else _COLOURED


class _Figure(Figure):
    def _repr_svg_(self) -> str:
        """Notebooks show a bare `Figure` only after pyplot was loaded."""
        return _svg(self)

    def savefig(self, *args: Any, **kwargs: Any) -> None:
        """Embeds TrueType fonts, since publishers refuse matplotlib's default, Type 3."""
        with matplotlib.rc_context({"pdf.fonttype": 42}):
            super().savefig(*args, **kwargs)


@contextmanager
def _any_script() -> Iterator[None]:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


def _svg(figure: Figure) -> str:
    stream = io.StringIO()
    # Text stays text, so the browser finds the glyphs that matplotlib's own font lacks.
    with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "report"}), _any_script():
        figure.savefig(stream, format="svg", metadata=dict.fromkeys(["Date", "Creator", "Format", "Type"]))
    return stream.getvalue()


def data_uri(figure: Figure) -> str:
    return f"data:image/svg+xml;base64,{base64.b64encode(_svg(figure).encode()).decode()}"


def inches_of(axes: Axes) -> tuple[float, float]:
    return axes.bbox.width / axes.figure.dpi, axes.bbox.height / axes.figure.dpi


def room(texts: Iterable[str], size: float = SIZE, weight: str = "normal") -> float:
    """The width of the widest, in the font of matplotlib's settings."""
    font = findfont(FontProperties(weight=weight))
    return size * max((sum(_width(char, font) for char in words) for words in texts), default=0)


@lru_cache(maxsize=4096)
def _width(char: str, font: str) -> float:
    """In inches for each point of size. A wide character counts in full, even where the font lacks it."""
    properties = FontProperties(fname=font, size=1)
    with _any_script():
        both, sides = (
            text_to_path.get_text_width_height_descent(words, properties, False)[0]
            for words in (f"|{char}|", "||")
        )
    return _HINTING * float(max(both - sides, cell_len(char) - 1)) / 72


def _wrapped(prose: str, width: float, size: float, weight: str = "normal") -> list[str]:
    lines: list[str] = []
    space = room([" "], size, weight)
    for paragraph in prose.splitlines():
        free = 0.0
        for word in filter(None, text.unbroken(paragraph).split(" ")):
            needed = space + room([word], size, weight)
            if needed > free:
                lines.append(word)
                free = width - needed
            else:
                lines[-1] += f" {word}"
                free -= needed
    return [line.replace(text.NO_BREAK, " ") for line in lines]


class Sheet:
    """A body of the given height, under the title and over the note.

    Our own figure takes `width`. In the caller's axes the body may be as narrow as `least_width`, and
    beyond that everything shrinks. Either way `self.width` is what there is to fill.
    """

    def __init__(
        self, request: Drawing, note: str, *, width: float, least_width: float, height: float
    ) -> None:
        self.palette, self._is_ours = request.palette, request.ax is None
        self._scale, self.width = 1.0, width
        note = f"{note} {request.warnings}" if request.footnote else ""
        if request.ax is not None:
            across, down = inches_of(request.ax)
            self._scale = min(1.0, across / (least_width + 2 * _EDGE), down / height)
        while True:
            if request.ax is not None:
                self.width = across / self._scale - 2 * _EDGE
            title, lines = (
                _wrapped(request.title, self.width, _TITLE, "bold"),
                _wrapped(note, self.width, SMALL),
            )
            top = _EDGE + len(title) * _TITLE * _LINE + 0.08 * bool(title)
            full = top + height + 0.08 + len(lines) * SMALL * _LINE + _EDGE
            if request.ax is None or full * self._scale <= down:
                break
            self._scale *= 0.96
        if request.ax is None:
            self.figure: Figure = _Figure(figsize=(width + 2 * _EDGE, full), facecolor="white")
            self.figure.set_layout_engine("none")
            self.axes = self.figure.add_axes((0, 0, 1, 1))
            frame, spare = self.figure.transFigure, 0.0
        else:
            self.axes, self.figure = request.ax, request.ax.figure.figure
            frame, spare = self.axes.transAxes, (down / self._scale - full) / 2
        self.axes.set_axis_off()
        to_frame = (
            Affine2D()
            .translate(_EDGE, top + spare)
            .scale(1 / (self.width + 2 * _EDGE), -1 / (full + 2 * spare))
        )
        self._inches = to_frame.translate(0, 1) + frame
        for i, words in enumerate(title):
            y = _EDGE - top + (i + 0.5) * _TITLE * _LINE
            self.write(self.width / 2, y, words, size=_TITLE, ha="center", weight="bold")
        for i, words in enumerate(lines):
            y = height + 0.08 + (i + 0.5) * SMALL * _LINE
            self.write(self.width / 2, y, words, size=SMALL, ha="center", color=self.palette.grey)

    def set_scale(self, left: float, right: float, at_left: float, at_right: float) -> None:
        """Let x in the axes' own data coordinates run between these values, from `left` to `right`."""
        full, per_inch = self.width + 2 * _EDGE, (at_right - at_left) / (right - left)
        if self._is_ours:
            self.axes.set_position(((left + _EDGE) / full, 0, (right - left) / full, 1))
            self.axes.set_xlim(at_left, at_right)
        else:
            start = at_left - (left + _EDGE) * per_inch
            self.axes.set_xlim(start, start + full * per_inch)

    def write(self, x: float, y: float, words: str, *, size: float = SIZE, **style: Any) -> None:
        style = {"color": self.palette.ink, "va": "center_baseline", **style}
        size *= self._scale
        self.axes.text(
            x, y, words, size=size, transform=self._inches, parse_math=False, usetex=False, **style
        )

    def line(
        self,
        xs: Sequence[float],
        ys: Sequence[float],
        *,
        width: float = 0.7,
        on_scale: bool = False,
        **style: Any,
    ) -> None:
        """With `on_scale`, x is in the coordinates of `set_scale`."""
        style = {"color": self.palette.ink, "solid_capstyle": "butt", **style}
        sizes = {"markersize": style.pop("markersize", 4.2), "markeredgewidth": 0.8, "linewidth": width}
        style |= {name: size * self._scale for name, size in sizes.items()}
        place = blended_transform_factory(self.axes.transData, self._inches) if on_scale else self._inches
        self.axes.add_artist(Line2D(xs, ys, transform=place, clip_on=False, **style))

    def box(self, x: float, y: float, width: float, height: float, fill: Any, **style: Any) -> None:
        style = {"linewidth": 0, "zorder": 0.5, **style}
        style["linewidth"] *= self._scale
        self.axes.add_artist(
            Rectangle((x, y), width, height, facecolor=fill, transform=self._inches, clip_on=False, **style)
        )
