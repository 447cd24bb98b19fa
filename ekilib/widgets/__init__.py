"""Explorers: one drawing function, shown with sliders in Jupyter, on the web and on paper."""

import os
from collections.abc import Callable

from IPython.display import display
from matplotlib.figure import Figure

from ekilib.widgets._frames import Frames, Slider
from ekilib.widgets._static import static_html

__all__ = ["Slider", "explore"]


def explore(draw: Callable[..., Figure], *, alt: str, **sliders: Slider) -> None:
    """Show the figure that `draw` returns, with a slider for each of its parameters.

    The environment variable ``EKILIB_EXPLORERS`` chooses the form. Unset, the sliders are live
    ipywidgets. With ``frames``, every figure is drawn in advance for a web page that needs no
    kernel, along with one still for print. With ``text``, one figure is drawn and only a
    description is shown, for the tests to compare.

    Parameters
    ----------
    draw : callable
        Takes the sliders' values as keyword arguments and returns a new figure. It keeps the
        notebook's variables as they are now, so later cells may reuse their names.
    alt : str
        What the picture shows, for a reader who cannot see it.
    **sliders : Slider
        One or two, named after the parameters of `draw`.

    Examples
    --------
    >>> def draw(power):
    ...     fig = Figure()
    ...     fig.add_subplot().plot([x**power for x in range(10)])
    ...     return fig
    >>> explore(draw, alt="A power of x.", power=Slider([1, 2, 3]))  # doctest: +SKIP
    """
    if not isinstance(alt, str) or not alt.strip():
        raise ValueError(f"alt is {alt!r}; expected a sentence that describes the picture")
    frames = Frames(draw, sliders)
    description = {"text/plain": f"Explorer: {alt}"}
    mode = os.environ.get("EKILIB_EXPLORERS", "")
    if mode == "text":
        frames.still_figure()
        display(description, raw=True)
    elif mode == "frames":
        forms = {"text/html": static_html(frames, alt), "image/png": frames.still()}
        display(description | forms, raw=True)
    elif mode == "":
        from ekilib.widgets._live import live_widget  # the other forms do without ipywidgets

        display(live_widget(frames, alt))
    else:
        raise ValueError(f"EKILIB_EXPLORERS is {mode!r}; expected 'frames', 'text' or nothing")
