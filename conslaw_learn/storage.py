"""NetCDF files of arrays and JSON, with a kind, a format version and a checksum."""

from __future__ import annotations

import hashlib
import json
import os
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from conslaw.core import files
from conslaw.core.version import VERSION

FORMATS = {"conslaw model": 2}
"""The newest format of each kind that has more than one. A model's is 2 only if it has the guarded form."""

StrPath = str | os.PathLike[str]


def digest(arrays: dict[str, np.ndarray], records: dict[str, Any]) -> str:
    """A hash of the names, shapes and values of `arrays`, and of `records`."""
    total = hashlib.sha256(json.dumps(records, sort_keys=True).encode())
    for name in sorted(arrays):
        total.update(f"{name}{arrays[name].shape}".encode() + arrays[name].astype("<f8").tobytes())
    return total.hexdigest()


def write(
    path: StrPath, kind: str, arrays: dict[str, np.ndarray], records: dict[str, Any], version: int = 1
) -> None:
    """Write `arrays` as variables and each of `records` as a JSON attribute, or leave `path` as it was."""
    attrs = {
        "kind": kind,
        "format_version": version,
        "conslaw_version": VERSION,
        "records": " ".join(records),
    }
    attrs |= {name: json.dumps(record) for name, record in records.items()}
    variables = {name: ([f"{name}_{k}" for k in range(a.ndim)], a) for name, a in arrays.items()}
    files.write_netcdf(xr.Dataset(variables, attrs=attrs | {"sha256": digest(arrays, records)}), path)


def _open(path: StrPath) -> xr.Dataset:
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path must name a file; got {path!r}")
    if not Path(path).expanduser().is_file():
        raise ValueError(f"cannot read {path}: there is no such file")
    return files.read_netcdf(path, decode_cf=False)


def read(path: StrPath, *kinds: str) -> tuple[str, dict[str, np.ndarray], dict[str, Any]]:
    """The kind, arrays and records of a file that `write` made as one of `kinds`."""
    ds = _open(path)
    kind, version = str(ds.attrs.get("kind", "file of another kind")), ds.attrs.get("format_version")
    if kind not in kinds:
        raise ValueError(f"{path} is not a {kinds[0]}; it is a {kind}")
    newest = FORMATS.get(kind, 1)
    if isinstance(version, np.integer) and version > newest:
        raise ValueError(
            f"{path} has format version {version}, and this conslaw reads up to {newest}; upgrade conslaw"
        )
    try:
        arrays = {str(name): variable.values for name, variable in ds.variables.items()}
        records = {name: json.loads(ds.attrs[name]) for name in ds.attrs["records"].split()}
        whole = version in range(1, newest + 1) and ds.attrs["sha256"] == digest(arrays, records)
    except (KeyError, ValueError, TypeError, AttributeError):
        whole = False
    if not whole:
        raise ValueError(f"{path} is damaged: its contents do not match its checksum. Copy or train it again")
    return kind, arrays, records
