"""Machine code, kept between processes in the user's cache folder.

An entry is one file, written whole or not at all, so processes need no lock. It starts with a checksum of its code and
of its *key*, which is all that the code depends on, so none is ever stale. One that cannot be read or written only
costs a compilation.
"""

from __future__ import annotations

import contextlib
import hashlib
import os
from pathlib import Path

import platformdirs

from ...core import files

_CHECKSUM = hashlib.sha256().digest_size
_FILES = 1024
"""The most files of one name. Keys share them, and the last one written stays, so the folder cannot grow for ever."""


class Entry:
    """The place of one piece of code."""

    def __init__(self, name: str, key: str) -> None:
        self._key = hashlib.sha256(key.encode()).digest()
        self._name = f"{name}-{int.from_bytes(self._key) % _FILES}.kernel"

    def _path(self) -> Path:
        # With no home, the user's folder starts with a bare "~", which `expanduser` refuses.
        folder = os.environ.get("NUMBA_CACHE_DIR") or platformdirs.user_cache_dir("conslaw", appauthor=False)
        return Path(folder).expanduser() / self._name

    def _checked(self, code: bytes) -> bytes:
        return hashlib.sha256(self._key + code).digest() + code

    def read(self) -> bytes | None:
        with contextlib.suppress(OSError, ValueError, RuntimeError):
            content = self._path().read_bytes()
            if content == self._checked(content[_CHECKSUM:]):  # damaged code would crash
                return content[_CHECKSUM:]
        return None

    def write(self, code: bytes) -> None:
        with contextlib.suppress(OSError, ValueError, RuntimeError):
            path = self._path()
            path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            with files.replacing(path) as scratch:
                scratch.write_bytes(self._checked(code))
