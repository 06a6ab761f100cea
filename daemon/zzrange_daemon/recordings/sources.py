"""From what the user names to metadata and samples: a SigMF pair or archive, or a raw file."""

import tarfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from zzrange_common.errors import InputError
from zzrange_common.text import read_text
from zzrange_daemon.recordings.metadata import Metadata, parse_metadata
from zzrange_daemon.recordings.samples import SampleFile

META, DATA, ARCHIVE = ".sigmf-meta", ".sigmf-data", ".sigmf"
MAX_METADATA_BYTES = 32_000_000


@dataclass(frozen=True)
class Source:
    name: Path  # as the user knows it
    metadata: Metadata
    data: Path
    offset_bytes: int = 0
    size_bytes: int | None = None

    def open(self) -> SampleFile:
        return SampleFile(self.data, self.metadata, self.offset_bytes, self.size_bytes)


def pair(path: Path) -> tuple[Path, Path]:
    """The metadata's and the data's names, from either or from their common stem."""
    stem = path.with_suffix("") if path.suffix in (META, DATA) else path
    return Path(f"{stem}{META}"), Path(f"{stem}{DATA}")


def expand(paths: Sequence[Path]) -> list[Path]:
    """A folder stands for the recordings in it, oldest first. A pair counts once, however it is named."""
    found: dict[Path, Path] = {}
    for path in paths:
        inside = sorted(path.glob(f"*{META}")) if path.is_dir() else [path]
        if not inside:
            raise InputError(f"{path} holds no {META} files; name a recording, or a folder of them")
        for each in inside:
            found.setdefault(pair(each)[0], each)
    return list(found.values())


def locate(path: Path, raw_datatype: str | None = None) -> Source:
    """With `raw_datatype`, the file is bare samples."""
    meta, data = pair(path)
    if raw_datatype:
        bare = Metadata.model_validate({"global": {"core:datatype": raw_datatype}})
        return Source(path, bare, path)
    if path.suffix == ARCHIVE and path.is_file():
        return _from_archive(path)
    if not meta.is_file():
        if not path.exists():
            raise InputError(f"cannot read {path}: there is no such file; check the path")
        raise InputError(
            f"{path} has no {meta.name} beside it; if it is raw, give --datatype and --sample-rate-hz"
        )
    metadata = _single_channel(parse_metadata(read_text(meta, MAX_METADATA_BYTES), meta), meta)
    dataset = metadata.header.dataset
    return Source(meta, metadata, meta.parent / Path(dataset).name if dataset else data)


def _from_archive(path: Path) -> Source:
    try:
        with tarfile.open(path, "r:") as archive:
            members = [member for member in archive if member.isfile()]
            metas, datas = ([each for each in members if each.name.endswith(end)] for end in (META, DATA))
            file = archive.extractfile(metas[0]) if len(metas) == len(datas) == 1 else None
            if file is None:
                raise InputError(
                    f"{path} does not hold exactly one recording; unpack it with tar and name one"
                )
            text = file.read(MAX_METADATA_BYTES).decode("utf-8-sig", "replace")
    except (tarfile.TarError, OSError) as error:
        raise InputError(f"{path} is not a whole SigMF archive ({error}); copy it again") from None
    metadata = _single_channel(parse_metadata(text, path), path)
    return Source(path, metadata, path, datas[0].offset_data, datas[0].size)


def _single_channel(metadata: Metadata, path: Path) -> Metadata:
    if metadata.header.channels != 1:
        raise InputError(
            f"{path} has {metadata.header.channels} channels; save the one to range on by itself"
        )
    return metadata
