"""How much of the network's correction a face gets, from 0 to 1.

A network that keeps jumps sharp would also hold a fan shut. Oleinik's condition shows where it does: two waves that
part are as far apart as their speeds have taken them since the start.
"""

from __future__ import annotations

from functools import reduce

from ...trace import ops
from ...trace.ops import Field, maximum, minimum, shift, where
from ..limiting import HALF_SLOPES, differences
from ..step import Step
from .fields import TINY, around_face, floors, total

_UNEVEN = 30  # the most that a young fan's spread may be over its lesser bend
_OPPOSED = 3  # what a bend the other way takes from the spread, for `across_inflections` judges those
_YOUNG = 50  # the t / dx, at a top speed of 1, by which a fan beside a contact counts in full
_FAINT = 1 / 30  # of the data's range: the most that a decayed wave falls over three cells
_LATE = 1.0, 2.5  # the cells by which waves leave a shock late, where trust starts to fall and is gone
_CHORDS = 6  # the parts into which a shock across several inflections is cut, to see whether it should split


def elapsed(age: Field, step: Step) -> Field:
    """t / dx, from the `safeguards.aged` of a run."""
    courant = ops.clip(step.full_ratio * step.top_speed, 1e-3, 0.5)
    return minimum(age, 1e9) * step.full_ratio / (courant * (1 - courant))


def in_slow_fans(opening: Field, fan_guard: float) -> Field:
    """The trust in a front that waves leave at the relative speed `opening`.

    It fades as the square of that speed, so the opening always wins.
    """
    square = opening * opening
    return where(opening > 0, square / (square + 4 * fan_guard**2), 1.0)


def in_late_fans(u: Field, time: Field, step: Step) -> tuple[Field, Field]:
    """The trust in the network, and in the third-order flux, in a fan at t / dx = `time`.

    Both are gone once it is half as wide as it should be. But a faint, even fan keeps the third-order flux: that is a
    decayed wave, in which gentler slopes would leave a bump beside the shock.

    The waves across three cells have parted by three cells at most. Their spread is the greater of the flux's bends
    over each half of the jump. Where the other half hardly bends, as for a contact beside a kink, that counts only as
    the run gets older: by then the two should have parted.
    """
    (a, b), (fa, fb) = (around_face(own, 4)[::3] for own in (u, step.flux.value(u)))
    moves = abs(b - a) > floors(step)[0]
    f = [fa, *(step.flux.value(a + k / 4 * (b - a)) for k in (1, 2, 3)), fb]
    scale = 16 / where(moves, b - a, 1.0)
    bends = [(f[k - 1] - 2 * f[k] + f[k + 1]) * scale for k in (1, 3)]
    most, grown = maximum(*bends), minimum(time * step.top_speed * (1 / _YOUNG), 1.0)
    least = minimum(*bends)
    spread = minimum(most, grown * most + maximum(_UNEVEN * least, _OPPOSED * least))
    on_time = ops.clip(2 - where(moves, spread, 0.0) * time * (1 / 3), 0.0, 1.0)
    faint, even = 2 - abs(b - a) * step.inverse_span * (1 / _FAINT), 4 * least / maximum(most, TINY) - 2
    return on_time, ops.clip(minimum(faint, even), on_time, 1.0)


def _spanned(states: list[Field], step: Step) -> tuple[Field, Field]:
    """How many inflections lie among `states`, and their range."""
    low, high = reduce(minimum, states), reduce(maximum, states)
    inside = [where((low < point) & (point < high), 1.0, 0.0) for point in step.flux.inflections]
    return total(inside), high - low


def across_inflections(u: Field, time: Field, step: Step) -> tuple[Field, Field]:
    """The trust where six cells span an inflection, and the share of `gentle` slopes that is safe there.

    A sharp shock that should shed a fan never does. Its outer states then draw away from it faster than their
    distance from it allows. Across several inflections it may have to split in its middle, which its chords show,
    and cells that zigzag cannot be judged. No slope is safe in either case.
    """
    flux, speed, cells = step.flux, step.flux.speed(u), around_face(u, 6)
    (first, last), (f_first, f_last) = cells[::5], around_face(flux.value(u), 6)[::5]
    spanned, height = _spanned([first, last], step)
    across = (spanned > 0) & (height > floors(step)[0])
    per_jump = 1 / where(across, last - first, 1.0)
    front = (f_last - f_first) * per_jump
    place = ops.clip((6 * last - total(cells)) * per_jump, 1.0, 5.0)  # of a jump that has the cells' mass
    late = maximum(
        (front - shift(speed, -2)) * time - (place - 0.5), (shift(speed, 3) - front) * time - (5.5 - place)
    )
    sloped: Field = 1.0
    if len(flux.inflections) > 1:
        for share in (k / _CHORDS for k in range(1, _CHORDS)):
            gap = share * front - (flux.value(first + share * (last - first)) - f_first) * per_jump
            late = where(spanned > 1, maximum(late, gap * time * (1 / (share * (1 - share)))), late)
        among, reach = _spanned(cells, step)
        zigzag = (among > 1) & (total(around_face(abs(shift(u, 1) - u), 5)) > 1.5 * reach)
        across, late = across | zigzag, where(zigzag, _LATE[1], late)
        sloped = where(zigzag | (spanned > 1), 0.0, 1.0)
    trust = ops.clip((_LATE[1] - late) * (1 / (_LATE[1] - _LATE[0])), 0.0, 1.0)
    return where(across, trust, 1.0), sloped


def gentle(u: Field, courant: Field, sloped: Field) -> tuple[Field, Field]:
    """The edge states that take over where trust is gone: those of minmod's slopes, times `sloped`."""
    half = HALF_SLOPES["minmod"](*differences(u))
    return u + sloped * ((1 - courant) * half), shift(u, 1) - sloped * shift((1 + courant) * half, 1)
