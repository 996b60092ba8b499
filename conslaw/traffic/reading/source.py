"""Opens a file as what it is, whatever its name says, unless it unpacks to far more than any road's data."""

from __future__ import annotations

import contextlib
import gzip
import io
import os
import re
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any, cast

import chardet

from ...core import files

LONGEST = 1 << 21  # Bytes in a line of text, or in a tag of XML.
SMALL = 8_000_000  # So many bytes of text are read however well they pack.
_USUAL = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)
_ENCODINGS = ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
# chardet looks for words, and takes a table of figures in UTF-16 for binary. So it sees all ASCII as letters.
_AS_LETTERS = bytes.maketrans(bytes([26, *range(33, 127)]), b"e" * 95)


def existing(path: Any) -> Path:
    """Return `path` if it names an ordinary file."""
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path must be a file name; got {type(path).__name__}")
    file = Path(path).expanduser()
    if not file.exists():
        raise FileNotFoundError(f"cannot read {path}: there is no such file")
    if not file.is_file():
        raise ValueError(f"cannot read {path}: it is {'a folder' if file.is_dir() else 'no ordinary file'}")
    return file


def several(path: Any) -> list[Path]:
    """The files that one path, or a list of them, names."""
    if isinstance(path, list | tuple) and not path:
        raise ValueError("path is an empty list; give at least one file")
    return [existing(one) for one in (path if isinstance(path, list | tuple) else [path])]


@contextlib.contextmanager
def blaming(path: Path, fault: str) -> Iterator[None]:
    """Turn whatever a library makes of a damaged file, which is nearly any error, into one that names it."""
    try:
        yield
    except Exception as error:
        raise ValueError(f"{path} {fault}: {error}") from None


@contextlib.contextmanager
def binary(path: Path) -> Iterator[IO[bytes]]:
    """The file's bytes, unpacked if it is gzipped."""
    with open(path, "rb") as raw:
        try:
            yield cast(IO[bytes], gzip.GzipFile(fileobj=raw)) if raw.peek(2)[:2] == b"\x1f\x8b" else raw
        except (EOFError, zlib.error, gzip.BadGzipFile) as error:
            raise ValueError(f"{path} is a damaged gzip file: {error}") from None


def _detect(sample: bytes) -> str | None:
    letters = sample[:65536].rstrip(b"\0").translate(_AS_LETTERS)
    return chardet.detect(letters, include_encodings=_ENCODINGS)["encoding"]


def encoding(path: Path, lined: bool = True) -> str:
    """The encoding of the first bytes that are not plain ASCII. This skims the file, so it also checks its size."""
    odd = b""
    with binary(path) as stream:
        while block := stream.read(LONGEST):
            if lined and len(block) == LONGEST and not (b"\n" in block or b"\r" in block):
                raise ValueError(f"{path} has a line of over {LONGEST:,} bytes, so it is not a table")
            check_packing(path, stream.tell(), getattr(stream, "fileobj", stream).tell())
            if not odd and (not block.isascii() or (stream.tell() <= LONGEST and b"\0" in block[:100])):
                odd = block[len(re.split(rb"[\0\x80-\xff]", block, maxsplit=1)[0]) // 1024 * 1024 :]
    return _detect(odd) or "cp1252" if odd else "ascii"


def lines(path: Path, known: str) -> Iterator[str]:
    """The lines of a file of a `known` encoding, whatever its line ends."""
    with binary(path) as raw, io.TextIOWrapper(raw, known, errors="replace") as letters:
        yield from letters


def text(path: Path, most: int) -> str:
    """The first so many characters of a file, whatever its encoding and its line ends."""
    with binary(path) as raw, io.TextIOWrapper(raw, encoding(path), errors="replace") as letters:
        return letters.read(most)


def form(path: Path) -> str:
    """Tell "netcdf", "numpy", "workbook", "xml" and "text" apart by the first bytes."""
    with binary(path) as stream:
        head = stream.read(65536)
    if head.startswith((b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF", b"\x93NUMPY")):
        return "numpy" if b"NUMPY" in head[:8] else "netcdf"
    if head.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return _archive(path)
    if not (found := _detect(head)):
        raise ValueError(f"{path} is not text, .xlsx, NumPy, NetCDF or XML; export it as CSV")
    if not (start := head.decode(found, "replace").lstrip()) and len(head) < 65536:
        raise ValueError(f"{path} is empty")
    if xml := start.startswith(("<?xml", "<!", "<fcd")):
        encoding(path, lined=False)
    return "xml" if xml else "text"


def check_packing(path: Path, unpacked: int, packed: int, allowed: int = SMALL) -> None:
    """Refuse bytes that pack far better than measurements, which shrink by a factor of 3 to 30."""
    if unpacked > allowed + files.PACKING * packed:
        raise ValueError(
            f"{path} unpacks to {unpacked:,} bytes from only {packed:,}; it is damaged, or nearly all filler. "
            "If it is sound, save it as plain text, or without compression"
        )


def _archive(path: Path) -> str:
    """The form of an archive. The usual packing is never unpacked past the size that it declares."""
    with blaming(path, "is an old spreadsheet or a damaged archive; save it as .xlsx or CSV"):
        parts = zipfile.ZipFile(path).infolist()
    listed, usual = [part.filename for part in parts], all(part.compress_type in _USUAL for part in parts)
    workbook = "xl/workbook.xml" in listed
    if not usual or not (workbook or any(name.endswith(".npy") for name in listed)):
        raise ValueError(f"{path} is an unusual spreadsheet or archive; unpack it, or save it as .xlsx")
    unpacked = sum(part.file_size for part in parts)
    check_packing(path, unpacked, path.stat().st_size, SMALL if workbook else 8 * SMALL)
    return "workbook" if workbook else "numpy"
