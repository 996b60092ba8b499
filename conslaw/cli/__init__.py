"""The `conslaw` command."""

from __future__ import annotations

import argparse
import os
import re
import sys
import warnings
from collections.abc import Callable, Sequence

from ..core.version import VERSION
from . import calibrate, corridor, generate, predict, solve, whatif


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
        prog="conslaw", description="Solve scalar conservation laws, and predict roads."
    )
    parser.add_argument("--version", action="version", version=f"conslaw {VERSION}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for command in (solve, generate, predict, calibrate, corridor, whatif):
        command.register(commands)
    for subparser in commands.choices.values():  # argparse would take "-1,1", "-1e3" and "-u" for flags
        subparser._negative_number_matcher = re.compile(r"-(\.?\d|\w*\(|(u|x|t|pi|e)\b)")
    args = parser.parse_args(argv)
    return report_errors("conslaw", lambda: args.run(args))
