"""`zzrange log`."""

from pathlib import Path
from typing import Any

import click

from zzrange_common.command import FILE
from zzrange_protocol.commands.options import subscriber_options
from zzrange_protocol.messages import TOPICS


@click.command()
@click.option("-o", "--output", type=FILE, help="Append to this file.  [default: standard output]")
@click.option(
    "--format",
    "form",
    type=click.Choice(["csv", "jsonl"]),
    help="[default: jsonl for a file named *.jsonl or *.json, else csv]",
)
@click.option(
    "--topic",
    "topics",
    type=click.Choice(list(TOPICS)),
    multiple=True,
    default=["summary"],
    show_default=True,
    help="What to write. May be repeated for jsonl.",
)
@subscriber_options
def log(output: Path | None, form: str | None, topics: tuple[str, ...], **source: Any) -> None:
    """Write messages as CSV or JSON Lines."""
    from zzrange_protocol.display.follow import follow
    from zzrange_protocol.display.logfile import open_log

    with follow(topics, **source) as messages, open_log(output, form, topics) as write:
        for message in messages:
            if message and message.topic in topics:
                write(message)
