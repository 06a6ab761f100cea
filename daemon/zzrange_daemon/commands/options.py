"""Options that several commands share."""

from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

import click

_Command = TypeVar("_Command", bound=Callable[..., object])

FILE = click.Path(dir_okay=False, path_type=Path)


def settings_options(function: _Command) -> _Command:
    """Add the arguments `config` and `overrides`, as `load_settings` takes them."""
    function = click.option(
        "--set",
        "overrides",
        multiple=True,
        metavar="KEY=VALUE",
        help="Override one setting, such as sim.snr_db=6. May be repeated.",
    )(function)
    return click.option("--config", type=FILE, help="Settings file (TOML).")(function)
