"""What all figures share."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

from zzrange_common.errors import InputError
from zzrange_common.files import check_writable, replacing

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMATS = ("png", "svg", "pdf")
FAMILY_COLOURS = {
    "uniform": "#555555",
    "convex": "#0072B2",
    "integer": "#D55E00",
}  # safe for colour blindness


def check_figure_path(path: Path) -> None:
    if path.suffix[1:].lower() not in FORMATS:
        raise InputError(f"cannot draw {path}: end the name in .png, .svg or .pdf")
    check_writable(path)


def save_figure(figure: Figure, path: Path) -> None:
    check_figure_path(path)
    with replacing(path) as temporary:
        figure.savefig(temporary, format=path.suffix[1:].lower(), dpi=130)
