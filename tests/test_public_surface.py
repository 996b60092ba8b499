"""What is promised for ever stands in public_surface.txt, and in the reference.

To add to it, give the newcomer a docstring, and run: python tests/test_public_surface.py
A line that this removes, or changes by more than an optional argument, breaks somebody's program.
"""

import argparse
import dataclasses
import functools
import importlib
import inspect
import re
from pathlib import Path
from unittest import mock

import pytest

import conslaw
import conslaw_learn

PINNED = Path(__file__).with_name("public_surface.txt")
REFERENCE = Path(__file__).parents[1] / "docs" / "reference.md"
MODULES = ["conslaw", *(f"conslaw.{name}" for name in ("ops", "plot", "metrics", "datasets", "traffic"))]
MODULES += ["conslaw_learn"]
PROGRAMS = {"conslaw": "conslaw.cli", "conslaw-learn": "conslaw_learn.cli"}

# Functions return these, so their constructors are not promised. Recipes promise names, but not defaults.
RETURNED = {"Fit", "Report", "Model", "MeasuredModel", "CorridorFit", "Scenario"}
RECIPES = {"Recipe", "MeasuredRecipe"}
MEMBERS = {
    **dict.fromkeys(
        ["Greenshields", "Triangular", "Trapezoidal", "Greenberg", "Underwood"], "capacity critical"
    ),
    "Scheme": "face_flux cfl max_cfl stepper limited",
    "Fit": "flux scheme on mse density_unit warnings describe save",
    "Report": "scores data warnings describe plot",
    "Road": "with_section with_signal with_bottleneck with_lane_closure simulate with_on_ramp with_off_ramp "
    "with_meter with_speed_limit with_defaults sensitivity",
    "CorridorFit": "road stations modelled acceptance errors travel_times sections ramps bottlenecks faults notes "
    "warnings replay describe",
    "Scenario": "road title notes warnings base",
    "Model": "cfl recipe save",
    "MeasuredModel": "recipe save",
}


def signature(function):
    """Without annotations, which may be reworded."""
    parameters = inspect.signature(function).parameters.values()
    plain = [p.replace(annotation=p.empty) for p in parameters if p.name != "self"]
    return str(inspect.Signature(plain)).replace("'", '"')


def example_of(kind):
    """An instance, if that is where some of the attributes are."""
    stored = {"Model": "model-recommended.nc", "MeasuredModel": "measured.nc"}.get(kind.__name__)
    if stored:
        return conslaw_learn.load(PINNED.parent / "formats" / "v1" / stored)
    return kind


def describe(name, value):
    if name in RECIPES:
        yield f"{name}({', '.join(field.name for field in dataclasses.fields(value))})"
    else:
        yield name + (signature(value) if callable(value) and name not in RETURNED else "")
    for member in MEMBERS.get(name, "").split():
        is_field = member in getattr(value, "__dataclass_fields__", ())
        found = None if is_field else getattr(example_of(value), member)
        yield f"    .{member}{signature(found) if callable(found) else ''}"


def parser_of(module):
    """The parser that `main` builds."""
    with (
        mock.patch.object(
            argparse.ArgumentParser, "parse_args", autospec=True, side_effect=SystemExit
        ) as parse,
        pytest.raises(SystemExit),
    ):
        importlib.import_module(module).main([])
    return parse.call_args.args[0]


def flags(program, parser):
    lines, commands = [], {}
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            commands = action.choices
        elif action.dest != "help":
            default = None if action.default is argparse.SUPPRESS else action.default
            facts = {"values": action.nargs, "choices": action.choices, "default": default}
            notes = [f"{fact}={value!r}" for fact, value in facts.items() if value not in (None, [])]
            required = ["required"] * (action.required and bool(action.option_strings))
            lines.append(
                "  ".join([" ".join(action.option_strings) or action.dest.upper(), *notes, *required])
            )
    sections = {f"$ {program}": lines}
    for name, command in commands.items():
        sections |= flags(f"{program} {name}", command)
    return sections


@functools.cache
def surface():
    sections = {}
    for module in map(importlib.import_module, MODULES):
        names = sorted(module.__all__)
        sections[module.__name__] = [line for name in names for line in describe(name, getattr(module, name))]
    for program, module in PROGRAMS.items():
        sections |= flags(program, parser_of(module))
    return sections


def as_text():
    return "\n".join(
        f"[{title}]\n" + "".join(f"{line}\n" for line in lines) for title, lines in surface().items()
    )


def test_names_signatures_and_flags_are_as_pinned():
    assert as_text() == PINNED.read_text(encoding="utf-8")


def test_the_reference_draws_on_every_module_and_program():
    drawn = re.findall(r"<!-- \w+: ([\w.]+) -->", REFERENCE.read_text(encoding="utf-8"))
    assert drawn == [*MODULES, *PROGRAMS.values()]


def test_a_scheme_of_ones_own_is_told_of_its_step():
    """Advection at -2 by upwinding, written with every promised member of `step`. Courant 1 is exact."""

    class Upwind(conslaw.Scheme):
        cfl, limited = 1, False

        def face_flux(self, u, step):
            f, right = step.flux.value, conslaw.ops.shift(u, 1)
            # The saved time falls on a full step, and the data spans 1, so this is 1.
            one = step.full_ratio * step.top_speed * (step.upper - step.lower)
            return one * (f(u) + step.ratio * step.flux.speed(u) ** 2 * (u - right))

    ds = conslaw.solve([1, 2, 1, 1], conslaw.Advection(-2), Upwind(), times=[0.125], boundary="periodic")
    assert ds.u.values.tolist() == [[2, 1, 1, 1]]


if __name__ == "__main__":
    PINNED.write_text(as_text(), encoding="utf-8")
