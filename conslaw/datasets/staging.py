"""Where a data set lives until it is complete, and the rules for resuming it and for replacing another.

The folder `<name>.partial` holds the data, a lock, and a record of the settings and of how many samples are
on disk. The record is replaced only after the samples are there. The data gets its real name last.
"""

from __future__ import annotations

import contextlib
import json
import os
import shutil
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import filelock
import numpy as np
import xarray as xr

from ..core import files
from ..results import names_of
from . import stores

_STORES: dict[str, type[stores.NetCDF | stores.Zarr]] = {".nc": stores.NetCDF, ".zarr": stores.Zarr}
_DATA, _RECORD, _LOCK, _REPLACED = "unfinished", "progress.json", "lock", "replaced"
_AFRESH = "or start afresh with --overwrite (overwrite=True)"
_AGAIN = ". Once that is mended, run the same command again to resume"


class Staging:
    """A data set on its way to `path`. `done` counts the samples that are safely on disk."""

    def __init__(self, path: str | os.PathLike[str], settings: dict[str, Any], overwrite: bool) -> None:
        if "://" in str(path):
            raise ValueError(f"cannot write {path}: give a path on this machine, not an address")
        given = Path(path).expanduser()
        if given.suffix.lower() not in _STORES:
            raise ValueError(f"the output must end in .nc (NetCDF) or .zarr; got {path}")
        self.target, self.done = given.resolve(), 0
        self._settings, self._overwrite = settings, overwrite
        self._folder = stores.staging_of(self.target)
        self._store = _STORES[given.suffix.lower()](self._folder / _DATA)
        self._check_target(replace=overwrite)

    def _check_target(self, replace: bool) -> None:
        """Refuse a path that cannot be written, or whose content could never be ours to replace."""
        target = self.target
        if isinstance(self._store, stores.Zarr) and target.is_dir():
            if not all(map(stores.is_litter, target.iterdir())) and not any(
                (target / name).is_file() for name in ("zarr.json", ".zgroup")
            ):
                raise ValueError(
                    f"cannot write {target}: it is a folder of other things; choose another name"
                )
            files.check_writable(self._folder.with_name(f".{self._folder.name}"))
        else:
            files.check_writable(target, replace)

    @contextlib.contextmanager
    def claimed(self) -> Iterator[None]:
        """Keep other runs out. Afterwards, leave the folder only if it holds something to resume."""
        folder = self._folder
        if folder.exists() and not (folder.is_dir() and all(map(_is_ours, folder.iterdir()))):
            raise ValueError(f"{folder} is in the way, and was not made by conslaw generate; move it")
        folder.mkdir(exist_ok=True)
        lock = filelock.FileLock(folder / _LOCK, timeout=0)
        try:
            lock.acquire()
        except filelock.Timeout:
            raise ValueError(
                f"another run is writing {self.target}; wait for it, or choose another name"
            ) from None
        except (OSError, NotImplementedError):  # a file system without locks
            pass
        try:
            yield
        finally:
            try:
                if (folder / _REPLACED).exists() and not self.target.exists():
                    os.replace(folder / _REPLACED, self.target)
                if not ((folder / _RECORD).exists() and self._store.path.exists()):
                    shutil.rmtree(folder, ignore_errors=True)
            finally:
                lock.release()
            with contextlib.suppress(OSError):  # Windows and NFS keep a file for as long as it is open
                if sys.platform == "win32":
                    (folder / _LOCK).unlink(missing_ok=True)
                folder.rmdir()

    def is_finished(self) -> bool:
        """Whether the target already is this data set. Any other content is refused, unless it may go."""
        if self._overwrite or not self.target.exists():
            return False
        try:
            with stores.load(self.target) as ds:
                changes = self._changes(json.loads(ds.attrs["generation"]))
        except (ValueError, KeyError, AttributeError):
            changes = "other content"
        if changes:
            raise FileExistsError(f"{self.target} exists, with {changes}. Choose another name, {_AFRESH}")
        return True

    def resume(self) -> None:
        """Take up an unfinished run, if there is one with these settings."""
        try:
            self.done = self._read_record()
        except ValueError:
            if not self._overwrite:
                raise

    def _read_record(self) -> int:
        path = self._folder / _RECORD
        if not (path.exists() and self._store.path.exists()):
            return 0
        try:
            record = json.loads(path.read_text())
            version, done, changes = (
                record["format_version"],
                record["done"],
                self._changes(record["settings"]),
            )
            if version > stores.FORMAT_VERSION:
                changes = f"the newer format version {version}"
            elif not changes and not (type(done) is int and 0 < done <= self._settings["samples"]):
                raise ValueError(done)
        except (ValueError, KeyError, TypeError, AttributeError):
            raise ValueError(f"{path} is damaged. Choose another name, {_AFRESH}") from None
        if changes:
            raise ValueError(
                f"{self._folder} holds an unfinished run with {changes}. Resume it with its own settings, "
                f"choose another name, {_AFRESH}"
            )
        return done

    def _changes(self, stored: dict[str, Any]) -> str:
        """How the `stored` settings differ from ours."""
        return "; ".join(
            f"{name}={json.dumps(stored.get(name))}, not {json.dumps(value)}"
            for name, value in self._settings.items()
            if stored.get(name) != value
        )

    def check_same(self, first: xr.Dataset, finished: bool) -> None:
        """Check the stored data against its `first` samples, solved anew.

        This catches what no setting shows, such as an edit to a user's own scheme.
        """
        path, count = (self.target, None) if finished else (self._store.path, self.done)
        name = names_of(first)[0]
        fresh = first[name].values[:count]
        try:
            with stores.open_any(path) as ds:
                stored = ds[name][: len(fresh)].values
            # Another processor may round differently.
            slack = np.sqrt(np.finfo(fresh.dtype).eps) * np.abs(fresh).max()
            if stored.shape != fresh.shape or not np.abs(stored - fresh).max() <= slack:
                raise ValueError(
                    f"{path} has these settings, but other values: the scheme, flux or sampler has changed"
                )
        except (ValueError, RuntimeError) as error:
            if not self._overwrite:
                raise ValueError(f"{error}. Choose another name, {_AFRESH}") from None
            self.done = 0

    def check_space(self, sample_bytes: int) -> None:
        """Refuse a NetCDF file that the disk cannot hold. Zarr compresses, so it may yet fit."""
        needed, free = (
            (self._settings["samples"] - self.done) * sample_bytes,
            shutil.disk_usage(self._folder).free,
        )
        if not self.done and self._store.path.is_file():
            free += self._store.path.stat().st_size
        if needed > free * (1 if isinstance(self._store, stores.NetCDF) else 100):
            raise ValueError(
                f"{self.target} needs {needed / 1e9:,.1f} GB, but its disk has {free / 1e9:,.1f} GB free. "
                "Use fewer samples, times or cells, or float32"
            )

    def append(self, block: xr.Dataset) -> None:
        """Store the next samples."""
        count = block.sizes["sample"]
        with files.writing(self.target, _AGAIN):
            if not self.done:
                (self._folder / _RECORD).unlink(missing_ok=True)
                self._store.create(block, self._settings["samples"], count)
            self._store.write(self.done, block)
        record = {
            "format_version": stores.FORMAT_VERSION,
            "done": self.done + count,
            "settings": self._settings,
        }
        with files.replacing(self._folder / _RECORD) as scratch:
            scratch.write_text(json.dumps(record, indent=1))
        self.done += count

    def publish(self) -> None:
        """Give the complete data its real name."""
        if self.target.exists() and not self._overwrite:
            raise FileExistsError(
                f"{self.target} appeared during the run; move it, and run the command again"
            )
        self._check_target(replace=False)
        with files.writing(self.target, _AGAIN):
            self._store.finish()
            if self.target.exists() and isinstance(self._store, stores.Zarr):  # no folder can replace another
                shutil.rmtree(self._folder / _REPLACED, ignore_errors=True)
                os.replace(self.target, self._folder / _REPLACED)
            os.replace(self._store.path, self.target)


def _is_ours(path: Path) -> bool:
    named = path.name in (_DATA, _RECORD, _LOCK, _REPLACED)
    return named or path.match(".*.part.json") or stores.is_litter(path)
