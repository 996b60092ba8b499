"""A MkDocs hook that fills in the reference: a module's docstrings, and a program's help.

It replaces the comments `<!-- names: MODULE -->` and `<!-- flags: MODULE -->`.
"""

import contextlib
import importlib
import inspect
import io
import json
import os
import re
import textwrap
from pathlib import Path

PINNED = Path(__file__).parents[2] / "tests" / "public_surface.txt"


def _constructor(kind: type) -> str:
    """As Python sees it. A dataclass's source alone does not show which fields it takes."""
    parameters = (own.replace(annotation=own.empty) for own in inspect.signature(kind).parameters.values())
    call = f"{kind.__name__}{inspect.Signature(list(parameters))}"
    return f"```python\n{textwrap.fill(call, 90, subsequent_indent='    ')}\n```\n\n"


def _class(kind: type, section: str) -> tuple[str, dict]:
    """The heading and the options that show only the constructor and the members that are promised."""
    pinned = re.search(rf"^{kind.__name__}\b(.*)((?:\n    \..*)*)", section, re.MULTILINE)
    members = re.findall(r"^    \.(\w+)", pinned[2], re.MULTILINE) if pinned else []
    members = [member for member in members if f" {member}: " not in (kind.__doc__ or "")]
    options = {"members": members, "inherited_members": members, "heading_level": 4}
    options |= {"show_root_heading": False, "show_root_toc_entry": False}
    return f"### {kind.__name__}\n\n{_constructor(kind) if not pinned or pinned[1] else ''}", options


def _names(module: str) -> str:
    """An entry for each public function and class."""
    section = PINNED.read_text(encoding="utf-8").partition(f"[{module}]\n")[2].partition("\n\n")[0]
    loaded, entries = importlib.import_module(module), []
    for name in sorted(loaded.__all__, key=lambda name: (name[0].isupper(), name)):
        if callable(value := getattr(loaded, name)):
            heading, options = _class(value, section) if isinstance(value, type) else ("", {})
            entries.append(f"{heading}::: {module}.{name}\n    options: {json.dumps(options)}\n")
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
