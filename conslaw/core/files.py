"""Writes that either finish or leave the earlier file whole, and the one way in and out of NetCDF."""

from __future__ import annotations

import contextlib
import ctypes
import errno
import math
import os
import shutil
import sys
import uuid
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

StrPath = str | os.PathLike[str]

# On Windows, NetCDF reads names in the system's code page, though Python would hand it UTF-8.
_NAME_ENCODING = "mbcs" if sys.platform == "win32" else sys.getfilesystemencoding()
_ALWAYS_ALLOWED = 1 << 26  # bytes of arrays
_HEADER = 8 << 10  # bytes that NetCDF may add for each variable
PACKING = 100
"""How many times the size of a file its arrays may be, if they are read at once."""
_LAZY_PACKING = 1100  # and if they are not: just over the most that deflate can reach


class _StillOpen(OSError):
    """No reason to call the file damaged."""


def check_writable(path: StrPath, replace: bool = True) -> Path:
    """Refuse a path that cannot be written, so that no work is done for nothing.

    Without `replace`, a file that is there need not be one that can be replaced.
    """
    target = Path(path).expanduser().resolve()
    if target.is_dir():
        raise ValueError(f"cannot write {path}: it is a folder; give a file name")
    if not target.parent.is_dir():
        raise ValueError(f"cannot write {path}: the folder {target.parent} does not exist")
    if target.exists() and not target.is_file():
        raise ValueError(f"cannot write {path}: it is not an ordinary file")
    if not os.access(target.parent, os.W_OK):
        raise ValueError(f"cannot write {path}: no permission to write in {target.parent}")
    if replace and sys.platform == "win32" and target.exists():
        with writing(path):
            os.replace(target, target)  # fails if the file is open
    return target


def flush(path: Path) -> None:
    """Have the file on disk, so that it outlasts a crash of the machine."""
    with open(path, "rb+") as file:
        os.fsync(file.fileno())


@contextlib.contextmanager
def writing(path: StrPath, advice: str = "") -> Iterator[None]:
    """Make the system's errors in this block name `path`, rather than a scratch file or none."""
    try:
        yield
    except OSError as error:
        reason = error.strerror or str(error)
        if sys.platform == "win32" and isinstance(error, PermissionError):
            reason += "; close it, if it is open here or in another program"
        named = type(error)(f"cannot write {path}: {reason}{advice}")
        named.errno = error.errno
        raise named from None


@contextlib.contextmanager
def replacing(path: StrPath) -> Iterator[Path]:
    """Yield a scratch path with the same suffix, and move it onto `path` if the block succeeds."""
    target = check_writable(path)
    scratch = target.with_name(f".{uuid.uuid4().hex}.part{target.suffix}")
    try:
        with writing(path):
            yield scratch
            # Some writers, such as Pillow's for JPEG, miss a last write that is cut short. One more byte cannot.
            with open(scratch, "rb+", buffering=0) as file:
                size = file.seek(0, os.SEEK_END)
                file.write(b"\0")
                file.truncate(size)
                os.fsync(file.fileno())
            os.replace(scratch, target)
    finally:
        with contextlib.suppress(OSError):
            scratch.unlink()


def check_declared(path: StrPath, shapes: Sequence[Sequence[int]], stored: int, packing: int) -> None:
    """Refuse arrays of these `shapes`, as float64, if they are over `packing` times the `stored` bytes."""
    values = sum(math.prod(max(int(size), 1) for size in shape) for shape in shapes)
    if 8 * values > _ALWAYS_ALLOWED + packing * stored:
        raise ValueError(
            f"{path} declares {values:,} values ({8 * values / 1e9:,.1f} GB) in only {stored:,} bytes: it is "
            "damaged, or too large. If it is sound, save the part that you need with no compression"
        )


def _c_name(path: Path) -> str:
    """A name by which the C library of NetCDF finds a file that exists."""
    name = str(path)
    if sys.platform == "win32" and not name.isascii():
        # A short name is within the code page, but not every disk keeps them.
        short = ctypes.create_unicode_buffer(1 << 15)
        ctypes.windll.kernel32.GetShortPathNameW(name, short, len(short))
        name = short.value or name
    try:
        name.encode(_NAME_ENCODING)
    except UnicodeEncodeError:
        raise OSError(
            errno.EILSEQ, "NetCDF cannot spell this path in the system's encoding; use ASCII letters"
        ) from None
    return name


class _File:
    """A netCDF4 file that can tell xarray its name, which need not be UTF-8. A subclass fails at exit."""

    def __init__(self, path: Path, mode: Any) -> None:
        import netCDF4  # slow to import

        self._path, self._file = path, netCDF4.Dataset(_c_name(path), mode, encoding=_NAME_ENCODING)

    def filepath(self) -> str:
        return str(self._path)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._file, name)


_unclosed: dict[Path, Any] = {}
"""Files that failed to close, as on a full disk. HDF5 crashes if one is opened again before it is closed."""


def _close(path: Path, file: Any) -> None:
    try:
        file.close()
    except RuntimeError:
        _unclosed[path] = file
        raise


def _open(path: Path, mode: Any = "r") -> Any:
    for other in list(_unclosed):
        with contextlib.suppress(RuntimeError, KeyError):
            _close(other, _unclosed.pop(other))
    if path in _unclosed:
        raise _StillOpen(f"NetCDF cannot let go of {path} since a write failed; start Python again")
    # Python's errors tell a missing file from a forbidden one or a full disk, where NetCDF's do not.
    path.open({"r": "rb", "r+": "rb+", "w": "wb"}[mode]).close()
    return _File(path, mode)


@contextlib.contextmanager
def editing_netcdf(path: Path, mode: str) -> Iterator[Any]:
    """A netCDF4 file to create ("w") or to change ("r+") in place. It fails with an OSError."""
    try:
        file = _open(path, mode)
        try:
            yield file
        finally:
            _close(path, file)
    except (RuntimeError, PermissionError) as error:
        if isinstance(error, PermissionError) and not os.access(path, os.W_OK):
            raise
        raise OSError("NetCDF failed, most likely because the disk is full") from error


def check_room(path: Path, size: int) -> None:
    """Refuse to write `size` bytes to a disk that lacks them. A write that fails within HDF5 can crash Python later."""
    if shutil.disk_usage(path).free < size:
        raise OSError(errno.ENOSPC, "the disk is full")


def write_netcdf(ds: xr.Dataset, path: StrPath) -> None:
    """Write `ds`, or leave `path` as it was."""
    with replacing(path) as scratch:
        size = ds.nbytes + _HEADER * (1 + len(ds.variables)) + len(str(ds.attrs))
        with open(scratch, "wb") as trial:
            trial.truncate(size)  # fails past a limit on the size of files
        check_room(scratch, size)
        with editing_netcdf(scratch, "w") as file:
            ds.compute().dump_to_store(xr.backends.NetCDF4DataStore(xr.backends.DummyFileManager(file)))


@contextlib.contextmanager
def _reading(path: StrPath) -> Iterator[None]:
    try:
        yield
    except (FileNotFoundError, PermissionError, MemoryError, _StillOpen):
        raise
    except Exception as error:  # damage shows as nearly any kind
        reason = getattr(error, "strerror", None) or error
        raise ValueError(f"{path} is damaged, or cannot be read as NetCDF: {reason}") from None


def _dataset(path: StrPath, packing: int, options: dict[str, Any]) -> xr.Dataset:
    file = Path(path).expanduser().resolve()
    manager = xr.backends.CachingFileManager(_open, file, mode="r")
    try:
        with _reading(path):
            store = xr.backends.NetCDF4DataStore(manager)
            variables = store.ds.variables
            # A chunk is read whole, even one that is larger than its array.
            shapes = {name: _covered(each.shape, each.chunking()) for name, each in variables.items()}
            early = [name for name, each in variables.items() if name in each.dimensions or each.dtype is str]
        check_declared(path, list(shapes.values()), file.stat().st_size, packing)
        check_declared(path, [shapes[name] for name in early], file.stat().st_size, PACKING)
        with _reading(path):
            ds = xr.open_dataset(store, **options)
    except BaseException:
        manager.close()
        raise
    ds.encoding["source"] = str(file)
    return ds


def _covered(shape: tuple[int, ...], chunks: Any) -> Sequence[int]:
    return np.maximum(shape, chunks).tolist() if isinstance(chunks, list) else shape


def open_netcdf(path: StrPath, **options: Any) -> xr.Dataset:
    """Open a NetCDF file, whose values are read as they are used. `options` are `xarray.open_dataset`'s.

    Raises:
        ValueError: if it is damaged, or declares far more than it can hold.
    """
    return _dataset(path, _LAZY_PACKING, options)


def read_netcdf(path: StrPath, **options: Any) -> xr.Dataset:
    """Like `open_netcdf`, but read all of it, and close it."""
    with _dataset(path, PACKING, options) as ds, _reading(path):
        return ds.load()
