"""The `conslaw` command."""

from __future__ import annotations

import argparse
import os
import re
import sys
import warnings
from collections.abc import Callable, Sequence
from typing import Any

from ..core.version import VERSION
from . import calibrate, corridor, generate, predict, solve, whatif

_NEGATIVE = re.compile(r"-(\.?\d|\w*\(|(u|x|t|pi|e)\b)")
"""Values such as "-1,1", "-1e3" and "-u". argparse would take them for flags, so they pass it behind a space."""


def _unpadded(value: Any) -> Any:
    if isinstance(value, list):
        return list(map(_unpadded, value))
    return value.removeprefix(" ") if isinstance(value, str) and _NEGATIVE.match(value, 1) else value


def report_errors(program: str, job: Callable[[], int | None]) -> int:
    """Run `job` and return an exit status. Bad input prints one message, with no traceback."""
    os.environ.setdefault("MPLBACKEND", "agg")  # commands write pictures, and never open a window
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: print(
            f"{program}: warning: {message}", file=sys.stderr
        )
        try:
            return job() or 0
        except KeyboardInterrupt:
            print(f"{program}: interrupted", file=sys.stderr)
            return 130
        except (ValueError, TypeError, OSError, ImportError, MemoryError) as error:
            print(f"{program}: error: {str(error) or 'out of memory'}", file=sys.stderr)
            return 1


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line."""
    parser = argparse.ArgumentParser(
        prog="conslaw", description="Solve conservation laws in one dimension, and study roads."
    )
    parser.add_argument("--version", action="version", version=f"conslaw {VERSION}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for command in (solve, generate, predict, calibrate, corridor, whatif):
        command.register(commands)
    words = sys.argv[1:] if argv is None else argv
    args = parser.parse_args([f" {word}" if _NEGATIVE.match(word) else word for word in words])
    vars(args).update({name: _unpadded(value) for name, value in vars(args).items()})
    return report_errors("conslaw", lambda: args.run(args))
