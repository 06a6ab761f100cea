"""SigMF metadata: what zzrange reads of anybody's, and writes of its own."""

import json
from itertools import accumulate
from pathlib import Path
from typing import Any

from pydantic import Field

from zzrange_common.documents import check_version, parse_json, validated
from zzrange_daemon.recordings.script import FORMAT_VERSION, Count, Part, Script

SIGMF_VERSION = "1.2.5"

_WAY_OUT = "mend the file, or copy it again"


class Segment(Part):
    """An entry of `captures`. Real files leave out even the start."""

    sample_start: Count = Field(default=0, alias="core:sample_start")
    global_index: Count | None = Field(default=None, alias="core:global_index")
    header_bytes: Count | None = Field(default=None, alias="core:header_bytes")
    frequency_hz: float | None = Field(default=None, alias="core:frequency")
    datetime: Any = Field(default=None, alias="core:datetime")


class Header(Part):
    """The `global` object."""

    datatype: str = Field(alias="core:datatype")
    sample_rate_hz: float | None = Field(default=None, alias="core:sample_rate")
    channels: int = Field(default=1, alias="core:num_channels")
    first_sample: Count = Field(default=0, alias="core:offset")
    trailing_bytes: Count = Field(default=0, alias="core:trailing_bytes")
    dataset: str | None = Field(default=None, alias="core:dataset")
    script: Script | None = Field(default=None, alias="zzrange:script")


class Metadata(Part):
    header: Header = Field(alias="global")
    captures: tuple[Segment, ...] = ()


def parse_metadata(text: str, path: Path) -> Metadata:
    tree = parse_json(text, path, _WAY_OUT)
    match tree:
        case {"global": {"zzrange:script": {"format_version": version}}}:
            check_version(version, FORMAT_VERSION, path, _WAY_OUT)
    return validated(Metadata, tree, path, _WAY_OUT)


def render_metadata(script: Script, datatype: str, sha512: str, segments: list[Segment]) -> bytes:
    header = {
        "core:datatype": datatype,
        "core:version": SIGMF_VERSION,
        "core:sample_rate": script.sample_rate_hz,
        "core:sha512": sha512,
        "core:recorder": "zzrange",
        "core:extensions": [{"name": "zzrange", "version": f"{FORMAT_VERSION}.0.0", "optional": True}],
        **({"core:hw": " ".join([script.radio.driver, *script.radio.serials])} if script.radio else {}),
        "zzrange:script": script.model_dump(mode="json"),
    }
    counts = [burst.length_samples - burst.lost_samples for burst in script.bursts]
    annotations = [
        {"core:sample_start": start, "core:sample_count": count, "core:label": burst.stage}
        for burst, start, count in zip(script.bursts, accumulate(counts, initial=0), counts, strict=False)
    ]
    captures = [segment.model_dump(by_alias=True, exclude_none=True) for segment in segments]
    return json.dumps({"global": header, "captures": captures, "annotations": annotations}).encode() + b"\n"
