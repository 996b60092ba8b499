"""A scenario's road and run as tables, and what one scenario changes in another."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from ..scenario.saving import typed
from ..scenario.scenario import KINDS, Notation, Scenario, positions
from .page import Column, Table, figure

METHOD = [
    "Traffic is a stream that follows each stretch's fundamental diagram. Lanes are not told apart, and weaving "
    "and lane changes cost nothing beyond what the capacities say.",
    "Demand and the off-ramps' shares are fixed: nobody diverts, leaves earlier or stays at home because of a "
    "queue. Where drivers can avoid a long delay, the real one will be shorter.",
    "Delay is the time spent beyond what the same distance takes at the free speed. It includes the waits on "
    "on-ramps and before the road's start.",
    "Traffic counts as queued below three quarters of its speed at capacity.",
]
_TITLES = {"section": "Sections", "on_ramp": "On-ramps", "off_ramp": "Off-ramps", "signal": "Signals"}
_TITLES |= {"bottleneck": "Bottlenecks", "lane_closure": "Lane closures", "speed_limit": "Speed limits"}
_WORDS = {
    "flux": "one lane",
    "initial": "density at the start",
    "origin": "starts at",
    "direction": "positions",
}
_UNITS = dict.fromkeys(["capacity", "demand", "meter", "least", "most"], " veh/h")
_UNITS |= dict.fromkeys(["red", "green", "offset", "duration", "start", "until", "times"], " s")
_JOINTS = {"at": "at", "to": "to", "start": "from", "end": "to", "duration": "for", "until": "until"}
_SHARES = ("share", "priority", "capacity_drop")


def _word(kind: str, key: str) -> str:
    return (
        "lanes closed" if (kind, key) == ("lane_closure", "lanes") else _WORDS.get(key, key.replace("_", " "))
    )


def _amount(key: str, value: Any) -> str:
    if isinstance(value, bool | str):
        return value if isinstance(value, str) else "yes" if value else "no"
    if key in _SHARES:
        return f"{100 * value:.3g}%"
    return (figure(value) if value >= 100 else f"{value:.4g}") + _UNITS.get(
        key, " veh/km" * (key == "initial")
    )


def _text(key: str, value: Any, notation: Notation) -> str:
    """A value in a few words."""
    if key == "flux":
        return notation.lane(value)
    if key == "initial" and isinstance(value, dict | list):
        found = [
            notation.amount(one, "density") for one in (value["values"] if isinstance(value, dict) else value)
        ]
        return f"{min(found):.0f} to {max(found):.0f} {notation.unit('density').name} in each lane"
    if isinstance(value, list):
        return f"{len(value)} values"
    if not isinstance(value, dict):
        return _amount(key, value)
    if "rule" in value:
        more = (f"{name} {_text(name, own, notation)}" for name, own in value.items() if name != "rule")
        return f"ALINEA ({', '.join(more)})"
    if len(values := value["values"]) <= 4 and not value.get("interpolate"):
        pairs = zip(values, value["times"], strict=True)
        return ", ".join(f"{_amount(key, one)} from {_amount('times', time)}" for one, time in pairs)
    known = [one for one in values if one != "off"] or ["off"]
    return f"{_amount(key, min(known)).removesuffix(' veh/h')} to {_amount(key, max(known))}, varying"


def tables(scenario: Scenario) -> list[Table]:
    """Everything that the scenario states."""
    stated, notation = typed(scenario, rounded=True), scenario.notation
    facts = [
        (key, value)
        for kind in ("road", "run")
        for key, value in stated[kind].items()
        if key != "density_unit"
    ]
    items = Column("Item", [_word("", key).capitalize() for key, _ in facts])
    found = [
        Table("The road and the run", [items, Column("Value", [_text(*fact, notation) for fact in facts])])
    ]
    for kind in (kind for kind in KINDS if kind in stated):
        keys = dict.fromkeys(key for entry in stated[kind] for key in entry)
        columns = [
            Column(
                _word(kind, key).capitalize(),
                [_text(key, entry[key], notation) if key in entry else "" for entry in stated[kind]],
            )
            for key in sorted(keys, key=lambda key: key != "name")
        ]
        found.append(
            Table(_TITLES[kind], columns, "A later section overrides an earlier one." * (kind == "section"))
        )
    return found


def changes(before: Scenario, after: Scenario) -> list[str]:
    """A sentence for each difference."""
    notation = after.notation
    old, new = typed(replace(before, notation=notation), True), typed(after, True)
    found = []

    def listed(kind: str, entry: dict[str, Any]) -> str:
        texts = {key: _text(key, value, notation) for key, value in entry.items() if key != "name"}
        joints = _JOINTS | ({"at": "from"} if "to" in texts else {})
        where = "".join(f"{joints[key]} {texts[key]} " for key in joints if key in texts).replace(
            " from", ", from"
        )
        return where.strip() + "".join(
            f"; {_word(kind, key)}: {texts[key]}" for key in texts if key not in joints
        )

    def called(kind: str, entry: dict[str, Any]) -> str:
        what = _TITLES[kind][:-1] if kind in KINDS else f"The {kind}"
        return what + (f" “{entry['name']}”" if "name" in entry else "")

    for kind in ("road", *KINDS, "run"):
        olds, news = ([*side.get(kind, [])] if kind in KINDS else [side[kind]] for side in (old, new))
        for entry in news:
            twin = next((other for other in olds if _bare(other) == _bare(entry)), None)
            if twin is not None:
                olds.remove(twin)
                continue
            rest = [other for other in olds if not any(_bare(other) == _bare(one) for one in news)]
            if (twin := next((other for other in rest if _is_same(kind, other, entry)), None)) is None:
                found.append(f"{called(kind, entry)} is added {listed(kind, entry)}.")
                continue
            olds.remove(twin)
            place = f" at {entry[keys[0]]}" if kind in KINDS and (keys := positions(kind)) else ""
            for key in (key for key in entry | twin if key != "name" and entry.get(key) != twin.get(key)):
                now, was = (
                    _text(key, side[key], notation) if key in side else "not set" for side in (entry, twin)
                )
                found.append(f"{called(kind, entry)}{place}: {_word(kind, key)} is {now}; it was {was}.")
        found += [f"{called(kind, entry)} is removed. It was {listed(kind, entry)}." for entry in olds]
    return found


def _bare(entry: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in entry.items() if key != "name"}


def _is_same(kind: str, old: dict[str, Any], new: dict[str, Any]) -> bool:
    """Whether two tables speak of one thing."""
    if "name" in old and "name" in new:
        return old["name"] == new["name"]
    return kind not in KINDS or all(old.get(key) == new.get(key) for key in positions(kind))
