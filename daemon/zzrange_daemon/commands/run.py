"""`zzranged run`."""

from pathlib import Path

import click

from zzrange_daemon.commands.options import settings_options


@click.command()
@settings_options
@click.option("--cycles", type=click.IntRange(min=1), metavar="N", help="End after N cycles.")
@click.option("--json", "print_json", is_flag=True, help="Print each summary as a line of JSON.")
def run(config: Path | None, overrides: tuple[str, ...], cycles: int | None, print_json: bool) -> None:
    """Range continually, and publish the results.

    With no settings, it runs on the simulator. SIGHUP reloads the settings and the table.
    """
    from zzrange_daemon.service.serve import serve

    serve(config, overrides, cycles=cycles, print_json=print_json)
