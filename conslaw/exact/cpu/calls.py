"""The functions that the Lax-Hopf kernels call by address.

A flux's formulas are among them, so that no kernel depends on the flux. So are the longest parts of the
algorithm, which Numba would otherwise optimise again inside every caller. A law here is three pointers: to
the addresses, to a member's facts and to its integers.
"""

from __future__ import annotations

import sys
from typing import Any

import numpy as np

from ...backends.cpu import intrinsics
from ...backends.cpu.intrinsics import call, caller, pointer
from ...backends.cpu.jit import Kernel, inner, tuple_of
from ..hopf import envelope, inverse, law, layout
from .formulas import Code

_VALUE, _SPEED, _RATE, _MEAN, _STATE, _CONJUGATE, _FAN, _EXTEND, _TABULATE, _SEARCH = range(10)

_REAL, _WHOLE = "float64", "int64"
_REALS, _WHOLES = f"CPointer({_REAL})", f"CPointer({_WHOLE})"
_LAW = tuple_of(_WHOLES, _REALS, _WHOLES)
_SCENE = tuple_of(_LAW, _REALS, _REAL, _WHOLE, _WHOLE)
_PROGRESS = tuple_of(_WHOLE, _WHOLE, _WHOLE)

_one, _two = caller(_REAL, 1), caller(_REAL, 2)
_fill, _state, _progress = caller(kernel=True), caller(_REAL, 1, kernel=True), caller(_WHOLE, 3, kernel=True)

_CALLS = law.Calls(
    value=inner(lambda law, u: _one(law[0][_VALUE], (law[1], u))[0]),
    speed=inner(lambda law, u: _one(law[0][_SPEED], (law[1], u))[0]),
    rate=inner(lambda law, s, u: _one(law[0][_RATE], (law[1], s, u))[0]),
    mean=inner(lambda law, a, b, u, v, w: _one(law[0][_MEAN], (law[1], a, b, u, v, w))[0]),
    state=inner(lambda law, s: _one(law[0][_STATE], (law[1], s))[0]),
    conjugate=inner(lambda law, s: _two(law[0][_CONJUGATE], (law[1], s))),
    fan=inner(
        lambda law, out, at, count, first, step, base: call(
            law[0][_FAN], (law[1], pointer(out, at), count, first, step, base)
        )
    ),
    tabulate=inner(lambda law: _fill(law[0][_TABULATE], (law,))),
    search=inner(lambda law, s: _state(law[0][_SEARCH], (law, s))[0]),
)
LAW = law.build_law(inner, np.float64, _CALLS)
_tabulate, _search = inverse.build_inverse(inner, np.float64, _CALLS.speed, _CALLS.rate)
_envelope = envelope.build_envelope(inner, np.float64, LAW)
_extend = _envelope.extend
ENVELOPE = _envelope._replace(
    extend=inner(
        lambda scene, stack, progress, run: _progress(scene[0][0][_EXTEND], (scene, stack, progress, run))
    )
)


def _search_apart(law: Any, s: float) -> tuple[float]:
    return (_search(law, s),)


_APART = [
    (
        Kernel(function, "float64", sys.modules[__name__], envelope, inverse, law, layout, intrinsics),
        tuple_of(*kinds),
    )
    for function, *kinds in (
        (
            _extend,
            _SCENE,
            tuple_of(_WHOLES, _REALS),
            _PROGRESS,
            tuple_of(_WHOLE, _WHOLE, _WHOLE, _REAL, _REAL),
        ),
        (_tabulate, _LAW),
        (_search_apart, _LAW, _REAL),
    )
]


def addresses(code: Code, searched: bool) -> np.ndarray:
    """The addresses of a law. The search for states is compiled only once some flux needs it."""
    apart = (kernel.address(kind) for kernel, kind in (_APART if searched else _APART[:1]))
    return np.array([*code.addresses, *apart], np.int64)
