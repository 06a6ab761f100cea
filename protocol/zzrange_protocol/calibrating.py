"""What a calibration may ask for, with or without a daemon. This is light, so `--help` can show it."""

from collections.abc import Callable
from typing import TypeVar

import click

MAX_DISTANCE_M = 1e6
DEFAULT_CYCLES = 5
MAX_CYCLES = 1000

_Command = TypeVar("_Command", bound=Callable[..., object])


def calibration_options(function: _Command) -> _Command:
    """Add the arguments `distance_m`, `over`, `leakage` and `cycles`."""
    options = [
        click.option("--distance-m", type=float, metavar="METRES", help="The true length of the path."),
        click.option(
            "--over",
            type=click.Choice(["cable", "air"]),
            help="A cable also shows the radios' filters.  [default: told from the response]",
        ),
        click.option(
            "--leakage", is_flag=True, help="Store what arrives with the path disconnected instead."
        ),
        click.option(
            "--cycles",
            type=click.IntRange(1, MAX_CYCLES),
            metavar="N",
            default=DEFAULT_CYCLES,
            show_default=True,
            help="Cycles to average.",
        ),
    ]
    for option in reversed(options):
        function = option(function)
    return function


def check_calibration_options(distance_m: float | None, over: str | None, leakage: bool) -> None:
    if leakage == (distance_m is not None) or (leakage and over):
        raise click.UsageError("Give either --distance-m, with --over if you like, or --leakage.")


def describe_offset(offset_s: float, std_error_s: float) -> str:
    return f"the radios add {offset_s * 1e9:.3f} ± {std_error_s * 1e9:.3f} ns"
