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
    stated, notation = typed(scenario, rounded=True), scenario._notation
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
    """A sentence for each difference. Things that change alike share one."""
    notation, found = after._notation, list[str]()
    old, new = typed(replace(before, _notation=notation), True), typed(after, True)
    for kind in ("road", *KINDS, "run"):
        alike: dict[str, list[str]] = {}
        what = _TITLES[kind][:-1] if kind in KINDS else f"The {kind}"
        for was, now in _pairs(
            kind, *([*side.get(kind, [])] if kind in KINDS else [side[kind]] for side in (old, new))
        ):
            name = f" “{(now or was)['name']}”" if "name" in (now or was) else ""
            if was is None or now is None:
                verb = "is added" if now else "is removed. It was"
                found.append(f"{what}{name} {verb} {_listed(kind, now or was, notation)}.")
                continue
            for key in (key for key in now | was if key != "name" and now.get(key) != was.get(key)):
                one, other = (
                    _text(key, side[key], notation) if key in side else "not set" for side in (now, was)
                )
                change = f"is {one}; it was {other}" if one != other else "has other values"
                place = f" at {now[positions(kind)[0]]}" if kind in KINDS else ""
                alike.setdefault(f"{_word(kind, key)} {change}", []).append(name + place)
        found += [f"{what}{'s' * (len(own) > 1)}{','.join(own)}: {change}." for change, own in alike.items()]
    return found


def _pairs(kind: str, olds: list[Any], news: list[Any]) -> list[tuple[Any, Any]]:
    """The tables that differ, each with its twin of the same name or place, or else with None."""
    added = []
    for new in news:
        if equal := [old for old in olds if old | {"name": ""} == new | {"name": ""}]:
            olds.remove(equal[0])
        else:
            added.append(new)
    found = []
    for new in added:
        twin = next((old for old in olds if _is_same(kind, old, new)), None)
        olds = [old for old in olds if old is not twin]
        found.append((twin, new))
    return found + [(old, None) for old in olds]


def _is_same(kind: str, old: dict[str, Any], new: dict[str, Any]) -> bool:
    if "name" in old and "name" in new:
        return old["name"] == new["name"]
    return kind not in KINDS or all(old.get(key) == new.get(key) for key in positions(kind))


def _listed(kind: str, entry: dict[str, Any], notation: Notation) -> str:
    """Where and when a thing acts, and then its other keys."""
    texts = {key: _text(key, value, notation) for key, value in entry.items() if key != "name"}
    joints = _JOINTS | ({"at": "from"} if "to" in texts else {})
    where = " ".join(f"{joints[key]} {texts[key]}" for key in joints if key in texts)
    more = (f"{_word(kind, key)}: {texts[key]}" for key in texts if key not in joints)
    return "; ".join([where.replace(" from", ", from"), *more])
