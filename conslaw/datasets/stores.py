"""The NetCDF and Zarr forms of a data set.

Both are laid out in full before the first sample is written. After that only values change, so a process
that is killed while writing cannot damage what was written before.
"""

from __future__ import annotations

import contextlib
import importlib
import os
import warnings
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np
import xarray as xr

from ..core import checks, files
from ..results import check_solution, names_of

FORMAT_VERSION = 1
_STAMPS = {"dataset_format_version": FORMAT_VERSION, "complete": 0}
_FILLS = {"f": np.nan, "i": -1, "U": "", "O": ""}
_LARGEST_CHUNK = 1 << 27  # bytes
_ZSTD_PACKING = 1 << 16  # the most that it can reach on float32, counted as float64


def require(module: str, purpose: str) -> ModuleType:
    """Import a module of the extra `dask`."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"{purpose} needs the extra 'dask' ({error}). {checks.how_to_install('dask')}"
        ) from None


def staging_of(target: Path) -> Path:
    """The folder that holds the data set for `target` until it is complete."""
    return target.with_name(target.name + ".partial")


def _per_sample(block: xr.Dataset) -> Iterator[tuple[Any, np.ndarray]]:
    return (
        (name, variable.values) for name, variable in block.variables.items() if "sample" in variable.dims
    )


def _type_of(variable: xr.Variable) -> Any:
    """Text, such as the names of a system's components, is stored at any length."""
    return str if variable.dtype.kind in "UO" else variable.dtype


class NetCDF:
    """One file with contiguous variables."""

    def __init__(self, path: Path) -> None:
        self.path = path

    @contextlib.contextmanager
    def _open(self, mode: Any) -> Iterator[Any]:
        with files.editing_netcdf(self.path, mode) as file:
            file.set_fill_off()
            yield file
        files.flush(self.path)

    def create(self, first: xr.Dataset, samples: int, chunk: int) -> None:
        """Make room for `samples` like those of `first`."""
        with self._open("w") as file:
            file.setncatts(first.attrs | _STAMPS)
            for dim, size in first.sizes.items():
                file.createDimension(dim, samples if dim == "sample" else size)
            for name, variable in first.variables.items():
                made = file.createVariable(
                    name, _type_of(variable), variable.dims, contiguous=True, fill_value=False
                )
                made.setncatts(_attributes(first, name))
                if "sample" in variable.dims:
                    made[-1] = variable.values[0]  # the first write places the variable in the file
                else:
                    made[:] = variable.values

    def write(self, start: int, block: xr.Dataset) -> None:
        """Store the samples from `start` on."""
        files.check_room(self.path, block.nbytes)
        with self._open("r+") as file:
            for name, values in _per_sample(block):
                file.variables[name][start : start + len(values)] = values

    def finish(self) -> None:
        """Mark the data as complete."""
        with self._open("r+") as file:
            file.setncattr("complete", 1)


class Zarr:
    """A folder of compressed chunks, in Zarr's format 3."""

    def __init__(self, path: Path) -> None:
        self.path, self._zarr = path, require("zarr", "a Zarr data set")

    def create(self, first: xr.Dataset, samples: int, chunk: int) -> None:
        """Make room for `samples` like those of `first`, with `chunk` of them to a file."""
        attrs = {key: np.asarray(value).tolist() for key, value in first.attrs.items()}
        group = self._zarr.open_group(self.path, mode="w", zarr_format=3, attributes=attrs | _STAMPS)
        for name, variable in first.variables.items():
            shape = [samples if dim == "sample" else size for dim, size in variable.sizes.items()]
            chunks = [chunk if dim == "sample" else size for dim, size in variable.sizes.items()]
            while np.prod(chunks) * variable.dtype.itemsize > _LARGEST_CHUNK:
                axis = next(k for k, size in enumerate(chunks) if size > 1)
                chunks[axis] = -(-chunks[axis] // 2)
            array = group.create_array(
                name, shape=shape, chunks=chunks, dtype=_type_of(variable), dimension_names=variable.dims,
                fill_value=_FILLS[variable.dtype.kind], attributes=_attributes(first, name),
            )  # fmt: skip
            if "sample" not in variable.dims:
                array[:] = variable.values
        self._flush(self.path)

    def write(self, start: int, block: xr.Dataset) -> None:
        """Store the samples from `start` on."""
        for name, values in _per_sample(block):
            array, stop = self._zarr.open_array(self.path / name, mode="r+"), start + len(values)
            array[start:stop] = values
            for row in range(start // array.chunks[0], (stop - 1) // array.chunks[0] + 1):
                self._flush(self.path / name / "c" / str(row))

    def finish(self) -> None:
        """Mark the data as complete."""
        for scrap in self.path.rglob("*.partial"):  # Zarr's own scratch files, left by a killed run
            scrap.unlink()
        self._zarr.open_group(self.path, mode="r+").attrs["complete"] = 1
        with _ignoring_litter():
            warnings.filterwarnings("ignore", "Consolidated metadata")  # xarray warns if there is none
            self._zarr.consolidate_metadata(self.path)
        files.flush(self.path / "zarr.json")

    def check_whole(self) -> None:
        """Refuse a complete set that lacks a chunk, which readers would take for NaN, or that is too large."""
        with _reading(self.path):
            group = self._zarr.open_group(self.path, mode="r", use_consolidated=False)
            arrays = dict(group.arrays())
        if group.attrs.get("complete") == 0:
            raise _unfinished(self.path)
        sizes = {name: _file_sizes(self.path / name) for name in arrays}
        shapes = {name: list(map(max, array.shape, array.chunks)) for name, array in arrays.items()}
        stored = sum(map(sum, sizes.values()))
        files.check_declared(self.path, list(shapes.values()), stored, _ZSTD_PACKING)
        axes = [shape for name, shape in shapes.items() if name in _axes(arrays[name])]  # read on opening
        files.check_declared(self.path, axes, stored, files.PACKING)
        if "complete" in group.attrs and any(len(sizes[name]) < arrays[name].nchunks for name in arrays):
            raise ValueError(
                f"{self.path} is damaged: some of its chunks are missing, as after an interrupted copy"
            )

    @staticmethod
    def _flush(path: Path) -> None:
        for file in filter(Path.is_file, [path, *path.rglob("*")]):
            files.flush(file)


def _attributes(first: xr.Dataset, name: Any) -> dict[str, Any]:
    """A variable's attributes, with the list by which readers tell coordinates from data."""
    extra = " ".join(str(coord) for coord in first.coords if coord not in first.dims)
    return first[name].attrs | ({"coordinates": extra} if name in first.data_vars else {})


def _file_sizes(array: Path) -> list[int]:
    """The size of each chunk of a Zarr array."""
    found = [array / "c", *(array / "c").rglob("*")]
    return [file.stat().st_size for file in found if file.is_file() and not is_litter(file)]


def _axes(array: Any) -> Any:
    return getattr(array.metadata, "dimension_names", None) or array.attrs.get("_ARRAY_DIMENSIONS", ())


def is_litter(path: Path) -> bool:
    """Whether a file browser or a file system left this file, for its own use."""
    name = path.name.lower()
    return name in (".ds_store", "thumbs.db", "desktop.ini", ".directory") or name.startswith(("._", ".nfs"))


@contextlib.contextmanager
def _ignoring_litter() -> Iterator[None]:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Object at .* is not recognized")
        yield


def _unfinished(path: files.StrPath) -> ValueError:
    return ValueError(f"{path} is unfinished; run the same generate command again to finish it")


@contextlib.contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        with _ignoring_litter():
            yield
    except Exception as error:
        raise ValueError(f"{path} is damaged, or is not a data set: {error}") from None


def open_any(path: Path, **options: Any) -> xr.Dataset:
    """Open a data set, complete or not, and check its format."""
    if not path.exists():
        raise FileNotFoundError(f"there is no data set at {path}")
    if path.is_dir():
        with _reading(path):
            ds = xr.open_dataset(path, engine="zarr", consolidated=False, **options)
    else:
        ds = files.open_netcdf(path, **options)
    try:
        version = ds.attrs.get("dataset_format_version")
        if not isinstance(version, int | np.integer) or not {*names_of(ds), "inflow", "outflow"} <= set(ds):
            raise ValueError(f"{path} is damaged, or was not written by conslaw generate")
        if version > FORMAT_VERSION:
            raise ValueError(
                f"{path} has format version {version}, and this conslaw reads up to {FORMAT_VERSION}; "
                "upgrade conslaw"
            )
        return check_solution(ds, systems=True)
    except BaseException:
        ds.close()
        raise


def load(path: str | os.PathLike[str], chunks: Any = None) -> xr.Dataset:
    """Open a finished data set. Values are read as they are used; with `chunks`, as Dask arrays.

    Raises:
        ValueError: if it is unfinished, damaged, of a newer format, or declares far more than it holds.
    """
    target = Path(path).expanduser().resolve()
    if not target.exists() and staging_of(target).exists():
        raise _unfinished(path)
    if chunks is not None:
        require("dask.array", "chunks")
    if target.is_dir():
        Zarr(target).check_whole()
    ds = open_any(target, chunks=chunks)
    if ds.attrs.get("complete") != 1:
        ds.close()
        raise _unfinished(path)
    return ds
