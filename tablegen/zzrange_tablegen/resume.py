"""Finished rows, kept beside the table until it is written, so that an interrupted build loses none."""

import hashlib
import zipfile
from contextlib import suppress
from dataclasses import asdict, dataclass
from importlib.metadata import version
from pathlib import Path

import numpy as np

from zzrange_common.errors import InputError
from zzrange_common.files import replacing
from zzrange_tablegen.design import Problem
from zzrange_tablegen.solvers.convex import Solution

GENERATOR = f"zzrange {version('zzrange')}"


@dataclass(frozen=True)
class SavedRows:
    """Each row's file is named for everything that its result depends on, so none is reused wrongly."""

    folder: Path

    @classmethod
    def beside(cls, table: Path) -> "SavedRows":
        target = table.resolve()
        folder = target.with_name(f"{target.name}.resume")
        if folder.exists() and not folder.is_dir():
            raise InputError(f"{folder} is in the way of the folder for finished rows; move it")
        return cls(folder)

    def load(self, problem: Problem) -> Solution | None:
        try:
            with self._path(problem).open("rb") as file, np.load(file) as saved:
                return Solution(saved["power"], *saved["bounds"].tolist())
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
            return None

    def save(self, problem: Problem, solution: Solution) -> None:
        self.folder.mkdir(exist_ok=True)
        with replacing(self._path(problem)) as temporary, temporary.open("wb") as file:
            np.savez(
                file, power=solution.power, bounds=[solution.zzb_samples2, solution.lower_bound_samples2]
            )

    def discard(self) -> None:
        """Remove the folder, but nothing in it that a build did not write."""
        for pattern in ("row-*.npz", ".row-*.partial"):
            for path in self.folder.glob(pattern):
                path.unlink(missing_ok=True)
        with suppress(OSError):
            self.folder.rmdir()

    def _path(self, problem: Problem) -> Path:
        identity = repr((GENERATOR, asdict(problem) | {"cap": problem.cap.tolist()}))
        return self.folder / f"row-{hashlib.sha256(identity.encode()).hexdigest()[:24]}.npz"
