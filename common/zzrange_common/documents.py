"""JSON files with a format version and a schema. `way_out` ends each error."""

import json
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from zzrange_common.errors import InputError

_Model = TypeVar("_Model", bound=BaseModel)


def parse_json(text: str, path: Path, way_out: str) -> Any:
    try:
        return json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid JSON: {error}; {way_out}") from None


def check_version(found: object, known: int, path: Path, way_out: str) -> None:
    if found != known:
        advice = "upgrade zzrange" if isinstance(found, int) and found > known else way_out
        raise InputError(f"{path} has format_version {found!r:.40}, and this release reads {known}; {advice}")


def validated(model: type[_Model], tree: object, where: Path | str, way_out: str) -> _Model:
    try:
        return model.model_validate(tree)
    except ValidationError as error:
        details = error.errors()[0]
        place = "/".join(map(str, details["loc"])) or "the top level"
        value = "" if isinstance(details["input"], dict | list) else f" = {details['input']!r:.40}"
        reason = details["msg"].removeprefix("Value error, ").removeprefix("Input ")
        raise InputError(f"{where}: {place}{value}: {reason[0].lower()}{reason[1:]}; {way_out}") from None
