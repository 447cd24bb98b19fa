"""Sliders, and the pictures that their positions stand for."""

import base64
import html
import io
import itertools
import types
from collections.abc import Callable, Iterable
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator
from matplotlib.transforms import Bbox
from PIL import Image

Position = tuple[int, ...]  # one index for each slider

PLAY_INTERVAL = 400  # milliseconds for which a playing slider shows each frame


class Slider:
    """The values that one parameter of an explorer takes.

    Parameters
    ----------
    values : iterable
        Two or more numbers or strings, in the slider's order.
    label : str, optional
        Plain text beside the slider; the parameter's name by default.
    start : optional
        The value shown first, and in print. By default the slider starts at its first value, and
        print shows a playing slider halfway.
    play : bool
        Whether to add a play button, for a parameter that is time.

    Examples
    --------
    >>> Slider([0.1, 1 / 3, 1.0], label="step size", start=1.0).texts
    ['0.1', '0.333', '1']
    """

    def __init__(
        self,
        values: Iterable[Any],
        label: str | None = None,
        *,
        start: Any = None,
        play: bool = False,
    ) -> None:
        self.values = list(values)
        self.texts = _distinct_texts(self.values)
        self.label = label
        self.play = play
        self._start = 0 if start is None else _index_of(start, self.values)
        self._still = len(self.values) // 2 if play and start is None else self._start


def _distinct_texts(values: list[Any]) -> list[str]:
    """The values, to three digits or as many more as tell them apart."""
    for digits in range(3, 18):
        texts = [
            f"{float(f'{value:.{digits}g}'):.{max(digits, 6)}g}"  # 1000 rather than 1e+03
            if isinstance(value, float | np.floating)
            else str(value)
            for value in values
        ]
        if len(set(texts)) == len(texts) > 1:
            return texts
    raise ValueError(f"the slider's values are {values}; expected two or more, all different")


def _index_of(start: Any, values: list[Any]) -> int:
    for index, value in enumerate(values):
        rounded = isinstance(value, float | np.floating) and not isinstance(start, str)
        if value == start or (rounded and np.isclose(value, start, rtol=1e-9, atol=1e-15)):
            return index
    raise ValueError(f"start is {start!r}; expected one of the slider's values, {values}")


class Frames:
    """The pictures of one explorer, all with their axes in the same place."""

    def __init__(self, draw: Callable[..., Figure], sliders: dict[str, Slider]) -> None:
        if not 1 <= len(sliders) <= 2:
            raise ValueError(f"the explorer has {len(sliders)} sliders; expected one or two")
        for name, slider in sliders.items():
            if not isinstance(slider, Slider):
                raise ValueError(f"{name} is a {type(slider).__name__}; expected a Slider")
        self._draw = _with_own_globals(draw)
        self._names = list(sliders)
        self.sliders = list(sliders.values())
        self.labels = [slider.label or name for name, slider in sliders.items()]
        self.start = tuple(slider._start for slider in self.sliders)
        self.positions = list(itertools.product(*(range(len(s.values)) for s in self.sliders)))
        self._boxes: list[Bbox] | None = None
        self._laid_out: dict[Position, Figure] = {}
        self._sources: dict[Position, str] = {}
        self._size = (0, 0)
        self._canvas = FigureCanvasAgg(Figure())

    def source(self, position: Position) -> str:
        """The picture at these sliders' positions, as a data address."""
        if position not in self._sources:
            picture = self.picture(position)
            self._size = picture.size
            buffer = io.BytesIO()
            quality = 82 if len(self.positions) <= 30 else 68  # a page holds all its frames
            picture.save(buffer, "webp", quality=quality, method=4)
            self._sources[position] = "data:image/webp;base64," + _base64(buffer)
        return self._sources[position]

    def image_tag(self, position: Position, alt: str) -> str:
        """An HTML image that reserves its space, so the page keeps still while it loads."""
        source = self.source(position)
        return (
            f'<img src="{source}" alt="{html.escape(alt)}" class="dark-light" '
            f'width="{self._size[0]}" height="{self._size[1]}" '
            'style="display:block;max-width:100%;height:auto;margin:0 auto;padding:0">'
        )

    def picture(self, position: Position) -> Image.Image:
        """The pixels of one frame."""
        if self._boxes is None:
            self._boxes = self._shared_layout()
        figure = self._laid_out.pop(position, None) or self._figure(position)
        if self._boxes and len(self._boxes) == len(figure.axes):
            figure.set_layout_engine("none")
            for ax, box in zip(figure.axes, self._boxes, strict=True):
                ax.set_position(box)
        self._attach(figure).draw()
        return Image.fromarray(np.asarray(self._canvas.buffer_rgba())).convert("RGB")

    def still_figure(self) -> Figure:
        """One frame for print, with the sliders' values below it."""
        position = tuple(slider._still for slider in self.sliders)
        figure = self._figure(position)
        rows = zip(self.labels, self.sliders, position, strict=True)
        settings = ", ".join(f"{label} = {slider.texts[index]}" for label, slider, index in rows)
        note = f"One frame of the explorer: {settings}"
        figure.text(0.5, -0.02, note, ha="center", va="top", size="small", parse_math=False)
        return figure

    def still(self) -> str:
        """That frame as a PNG in base 64."""
        buffer = io.BytesIO()
        self.still_figure().savefig(buffer, format="png", bbox_inches="tight")
        return _base64(buffer)

    def _figure(self, position: Position) -> Figure:
        rows = zip(self._names, self.sliders, position, strict=True)
        open_before = set(plt.get_fignums())
        try:
            figure = self._draw(**{name: slider.values[index] for name, slider, index in rows})
        finally:  # Jupyter would show every figure that pyplot still holds
            for number in set(plt.get_fignums()) - open_before:
                plt.close(number)
        if not isinstance(figure, Figure):
            raise ValueError(f"draw returned a {type(figure).__name__}; expected a Figure")
        for axis in (axis for ax in figure.axes for axis in (ax.xaxis, ax.yaxis)):
            # The unlabelled ticks of a long logarithmic axis cost as much as the rest of a frame.
            if axis.get_scale() == "log" and np.ptp(np.log10(axis.get_view_interval())) >= 2:
                axis.set_minor_locator(NullLocator())
        self._attach(figure)
        return figure

    def _attach(self, figure: Figure) -> FigureCanvasAgg:
        """Put the figure on the one canvas, which remembers the formulas that it has typeset."""
        self._canvas.figure = figure
        figure.set_canvas(self._canvas)
        return self._canvas

    def _shared_layout(self) -> list[Bbox]:
        """Places for the axes that leave room for the labels at both ends of every slider.

        Laying out each frame would double its cost, and shift the axes whenever a label changed.
        """
        layouts = []
        for position in itertools.product(*((0, len(s.values) - 1) for s in self.sliders)):
            figure = self._laid_out[position] = self._figure(position)
            if (engine := figure.get_layout_engine()) is not None:
                engine.execute(figure)
            layouts.append([ax.get_position(original=True).extents for ax in figure.axes])
        if len({len(layout) for layout in layouts}) > 1:
            return []
        boxes = []
        for extents in np.array(layouts).reshape(len(layouts), -1, 4).swapaxes(0, 1):
            common = Bbox([extents[:, :2].max(axis=0), extents[:, 2:].min(axis=0)])
            narrowest = extents[np.argmin(extents[:, 2] - extents[:, 0])]
            # A thin colour bar may not overlap itself from one frame to the next.
            fits = common.width > 0.8 * (narrowest[2] - narrowest[0]) and common.height > 0
            boxes.append(common if fits else Bbox.from_extents(*narrowest))
        return boxes


def _base64(buffer: io.BytesIO) -> str:
    return base64.b64encode(buffer.getvalue()).decode("ascii")


def _with_own_globals(draw: Callable[..., Figure]) -> Callable[..., Figure]:
    """A copy of `draw`, and of the functions defined beside it, that later cells cannot disturb.

    A live slider calls `draw` long after its cell ran, when its variables' names may have been
    given to other things.
    """
    if not isinstance(draw, types.FunctionType):
        return draw
    snapshot = dict(draw.__globals__)

    def rebind(function: types.FunctionType) -> types.FunctionType:
        copy = types.FunctionType(
            function.__code__, snapshot, None, function.__defaults__, function.__closure__
        )
        copy.__kwdefaults__ = function.__kwdefaults__
        copy.__dict__.update(function.__dict__)
        return copy

    for name, value in draw.__globals__.items():
        if isinstance(value, types.FunctionType) and value.__globals__ is draw.__globals__:
            snapshot[name] = rebind(value)
    return rebind(draw)
