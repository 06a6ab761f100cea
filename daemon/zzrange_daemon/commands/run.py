"""`zzranged run`."""

from pathlib import Path

import click

from zzrange_daemon.commands.options import run_options, settings_options


@click.command()
@settings_options
@run_options
def run(config: Path | None, overrides: tuple[str, ...], cycles: int | None, print_json: bool) -> None:
    """Range continually, and publish the results.

    With no settings, it runs on the simulator. SIGHUP reloads the settings and the table.
    """
    from zzrange_daemon.service.serve import serve

    serve(config, overrides, cycles=cycles, print_json=print_json)
