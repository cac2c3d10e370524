"""The file that a procedure's figure goes into."""

import itertools
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

from labchsh.errors import InputError, LabchshError, LabchshWarning
from labchsh.files.reading import File
from labchsh.files.writing import replacing

if TYPE_CHECKING:  # matplotlib is slow to import
    from matplotlib.figure import Figure


def check_plot_name(plot: File | None) -> None:
    if plot is None:
        return
    path = Path(plot)
    if path.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise InputError(f"Cannot draw {path}. End its name in .png, .pdf or .svg.")
    if path.exists() or not path.parent.is_dir():
        problem = "exists" if path.exists() else "is in a folder that does not exist"
        raise InputError(f"--plot {path} {problem}. Name another file.")


def save_figure(figure: "Figure", path: Path) -> None:
    with replacing(path) as draft:
        figure.savefig(draft, dpi=130)


def drawn(
    figure: Callable[[], "Figure"], plot: File | None, database: File | None, stem: str
) -> str | None:
    """The name of the file: `plot`, or else a new STEM.png beside the log, if there is one.

    One that cannot be written is only a warning, since the findings matter more.
    """
    if plot is None:
        if database is None:
            return None
        endings = itertools.chain([".png"], (f"-{number}.png" for number in itertools.count(2)))
        paths = (Path(database).with_name(stem + ending) for ending in endings)
        plot = next(path for path in paths if not path.exists())
    try:
        check_plot_name(plot)  # again, since the log or the wire log may have got this name
        save_figure(figure(), Path(plot))
    except LabchshError as error:
        warnings.warn(str(error), LabchshWarning, stacklevel=1)
        return None
    return str(Path(plot))
