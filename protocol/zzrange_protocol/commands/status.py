"""`zzrange status`."""

from typing import Any

import click

from zzrange_protocol.commands.options import control_options, given


@click.command()
@control_options
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
@click.pass_context
def status(context: click.Context, /, as_json: bool, **connection: Any) -> None:
    """Show the daemon's state and its last result.

    The exit status is 0 if the daemon is paused, or is ranging and its last cycle was valid. Otherwise it
    is 1.
    """
    from zzrange_protocol.client import ControlClient
    from zzrange_protocol.codec import to_json, to_map
    from zzrange_protocol.display.report import is_healthy, report

    state, summary = ControlClient(**given(connection)).status()
    healthy = is_healthy(state, summary)
    if as_json:
        click.echo(to_json(state, healthy=healthy, summary=summary and to_map(summary)))
    else:
        click.echo(report(state, summary))
    context.exit(0 if healthy else 1)
