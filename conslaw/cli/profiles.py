"""Read initial data from a file."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np
import xarray as xr

from ..core import files
from ..equations import Equations, Flux
from ..results import check_solution, is_system


def read_profile(name: str, flux: Flux) -> np.ndarray | xr.DataArray | xr.Dataset:
    """Cell averages from NetCDF (a solution gives its last time), NumPy, or text with u or x and u.

    A system takes NetCDF, or text whose header names the columns.
    """
    path = Path(name)
    if not path.is_file():
        raise FileNotFoundError(f"there is no file {name}")
    with path.open("rb") as file:
        head = file.read(6)
    try:
        if head.startswith((b"CDF", b"\x89HDF")):
            ds = files.read_netcdf(path, decode_timedelta=False)
            found = _variables(ds, flux) if isinstance(flux, Equations) else _field(ds)
            if not all(found.sizes.values()):
                raise ValueError("it is empty")
            return found.isel(t=-1, drop=True) if "t" in found.dims else found
        if head != b"\x93NUMPY":
            header, table = _text(path)
            return (
                _variables(_named(header, table), flux)
                if isinstance(flux, Equations)
                else _column(header, table)
            )
        if isinstance(flux, Equations):
            raise ValueError("a system's variables need names; give NetCDF, or text with a header")
        return np.array(
            np.load(path, mmap_mode="r")
        )  # mapping refuses a header that declares more than there is
    except (ValueError, OSError, EOFError, RuntimeError) as error:
        raise ValueError(f"cannot read initial data from {name}: {error}") from None


def _variables(ds: xr.Dataset, equations: Equations) -> xr.Dataset:
    """What a system starts from. A conserved variable is taken before one that is worked out from it."""
    if is_system(ds):
        check_solution(ds, systems=True)
    names = [
        name if equations.stand_ins.get(name) not in ds else equations.stand_ins[name]
        for name in equations.names
    ]
    if not all(name in ds and "x" in ds[name].dims for name in names):
        raise ValueError(
            f"{equations.name} needs {', '.join(equations.names)} over x; it has {', '.join(map(str, ds.data_vars))}"
        )
    if "bottom" in ds and ds["bottom"].any() and equations.bed is None:
        raise ValueError(
            "it has a bottom, which would be lost; give that as --flux shallow_water:bottom=FORMULA"
        )
    return ds[names]


def _field(ds: xr.Dataset) -> xr.DataArray:
    if is_system(ds):
        raise ValueError(f"it holds a solution of {ds.attrs['flux']}; name that system with --flux")
    names = [name for name, variable in ds.data_vars.items() if "x" in variable.dims]
    if "u" in names:
        return check_solution(ds)["u"]
    if len(names) == 1:
        return ds[names[0]]
    raise ValueError(f"it needs a variable u, or just one, with a dimension x; it has {list(ds.data_vars)}")


def _text(path: Path) -> tuple[list[str], np.ndarray]:
    """The last line of words before the numbers, and the numbers."""
    raw = path.read_bytes()
    text = raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig", errors="replace")
    lines = [(k, line.partition("#")[0].replace('"', "")) for k, line in enumerate(text.splitlines(), 1)]
    decimal_commas = any(mark in line.strip() for _, line in lines for mark in ";\t")
    rows: list[list[float]] = []
    header: list[str] = []
    for k, line in lines:
        fields = re.split(r"\s*[;\t]\s*| +" if decimal_commas else r"\s*,\s*| +", line.strip(" ,;\t"))
        if fields == [""]:
            continue
        try:
            rows.append([float(field.replace(",", ".")) for field in fields])
        except ValueError:
            if rows or re.match(r"[-+.\d]+$", fields[0]):
                raise ValueError(f"line {k} is not all numbers: {line.strip()[:60]!r}") from None
            header = [field.lower() for field in fields]
        if rows and len(rows[-1]) != len(rows[0]):
            raise ValueError(f"line {k} has {len(rows[-1])} values, but the first row has {len(rows[0])}")
    if not rows:
        raise ValueError("it holds no numbers")
    return header, np.array(rows)


def _named(header: list[str], table: np.ndarray) -> xr.Dataset:
    if len(header) != table.shape[1] or len(set(header)) < len(header):
        raise ValueError(
            f"it needs a header with one word for each of its {table.shape[1]} columns; it has {header}"
        )
    ds = xr.Dataset({name: ("x", column) for name, column in zip(header, table.T, strict=True)})
    return ds.sortby("x") if "x" in header else ds


def _column(header: list[str], table: np.ndarray) -> np.ndarray | xr.DataArray:
    if 1 in table.shape:
        return table.ravel()
    if table.shape[1] != 2:
        raise ValueError(f"it has {table.shape[1]} columns; give one row or column of u, or columns x and u")
    x, u = table.T[::-1] if header[1:] == ["x"] else table.T
    return xr.DataArray(u, coords={"x": x}, dims="x").sortby("x")
