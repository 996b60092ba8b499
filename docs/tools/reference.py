"""A MkDocs hook that fills in the reference: a module's docstrings, and a program's help.

It replaces the comments `<!-- names: MODULE -->` and `<!-- flags: MODULE -->`.
"""

import contextlib
import importlib
import io
import json
import os
import re
from pathlib import Path
from types import ModuleType

PINNED = Path(__file__).parents[2] / "tests" / "public_surface.txt"


def _names(module: str) -> str:
    """An entry for each public name. Of a class, it shows only the constructor and members that are promised."""
    section = PINNED.read_text(encoding="utf-8").partition(f"[{module}]\n")[2].partition("\n\n")[0]
    loaded, entries = importlib.import_module(module), []
    for name in sorted(loaded.__all__, key=lambda name: (name[0].isupper(), name)):
        if name.startswith("_") or isinstance(getattr(loaded, name), ModuleType):
            continue
        pinned = re.search(rf"^{name}\b(.*)((?:\n    \..*)*)", section, re.MULTILINE)
        members = re.findall(r"^    \.(\w+)", pinned[2], re.MULTILINE) if pinned else []
        described = getattr(loaded, name).__doc__ or ""
        members = [member for member in members if f" {member}: " not in described]
        options = {"members": members, "merge_init_into_class": not pinned or bool(pinned[1])}
        options["inherited_members"] = members
        entries.append(f"::: {module}.{name}\n    options: {json.dumps(options)}\n")
    return "\n".join(entries)


def _help(module: str, *command: str) -> str:
    with contextlib.redirect_stdout(io.StringIO()) as printed, contextlib.suppress(SystemExit):
        importlib.import_module(module).main([*command, "--help"])
    return printed.getvalue()


def _flags(module: str) -> str:
    """The help of each of a program's commands."""
    os.environ["COLUMNS"] = "96"
    overview = _help(module)
    program, commands = overview.split()[1], re.findall(r"^    ([a-z][\w-]*)", overview, re.MULTILINE)
    return "\n".join(f"### {program} {name}\n\n```text\n{_help(module, name)}```\n" for name in commands)


def on_page_markdown(markdown: str, **_: object) -> str:
    fill = {"names": _names, "flags": _flags}
    return re.sub(r"<!-- (names|flags): ([\w.]+) -->", lambda found: fill[found[1]](found[2]), markdown)
