"""What to replay. The service's parent holds this, so it imports nothing heavy."""

from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class ReplayRequest:
    paths: tuple[Path, ...]
    waveform: Path | None = None
    datatype: str | None = None  # of raw files
    sample_rate_hz: float | None = None
