"""The paper's measured-RMSE figures: each optimised family beside uniform pilots."""

from collections.abc import Sequence
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from zzrange_common.figures import FAMILY_COLOURS, save_figure
from zzrange_daemon.dsp.ofdm.numerology import SPEED_OF_LIGHT_M_PER_S
from zzrange_daemon.experiment.points import Point

_CURVES = (
    ("rmse_s", "measured", "none", "o"),
    ("predicted_rmse_s", "predicted", "-", ""),
    ("zzb_rmse_s", "Ziv-Zakai bound", "--", ""),
    ("crlb_rmse_s", "Cramér-Rao bound", ":", ""),
)


def draw_sweep(points: Sequence[Point], path: Path) -> None:
    valid = [point for point in points if point.valid_cycles and point.snr_db is not None]
    optimised = sorted({point.family for point in valid} - {"uniform"}) or ["uniform"]
    figure = Figure(figsize=(1.2 + 4.8 * len(optimised), 4.6), layout="constrained")
    panels = figure.subplots(1, len(optimised), sharey=True, squeeze=False)[0]
    for axes, family in zip(panels, optimised, strict=True):
        shown = [each for each in dict.fromkeys(["uniform", family]) if any(p.family == each for p in valid)]
        for each in shown:
            _draw_family(axes, [point for point in valid if point.family == each])
        colours = [Line2D([], [], color=FAMILY_COLOURS[each], lw=5, label=f"{each} pilots") for each in shown]
        styles = [
            Line2D([], [], color="0.25", ls=line, marker=marker, ms=4, lw=1.2, label=label)
            for _, label, line, marker in _CURVES
        ]
        axes.legend(handles=colours + styles, loc="upper right")
        axes.set(xlabel="Measured SNR per subcarrier (dB)", yscale="log")
        axes.grid(which="both", alpha=0.25)
    panels[0].set_ylabel("RMSE of one symbol (m)")
    receptions = " and ".join(sorted({word for point in valid for word in (point.reception or "").split()}))
    radio = "the simulator" if points[0].driver == "sim" else "the radio"
    figure.suptitle(f"Ranging error on {radio}, {receptions} reception")
    save_figure(figure, path)


def _draw_family(axes: Axes, points: Sequence[Point]) -> None:
    for key, _, line, marker in _CURVES:
        pairs = sorted(
            (p.snr_db, getattr(p, key) * SPEED_OF_LIGHT_M_PER_S) for p in points if getattr(p, key)
        )
        colour = FAMILY_COLOURS[points[0].family]
        axes.plot(*zip(*pairs, strict=True), color=colour, ls=line, marker=marker, ms=4, lw=1.2)
