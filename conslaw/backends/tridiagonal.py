"""The LLVM of the operation "tridiagonal": Thomas's algorithm, on one thread."""

from __future__ import annotations

from collections.abc import Sequence

from ..trace.emit import I64, Emitter, Value


def emit_tridiagonal(emit: Emitter, rows: Sequence[Value], cells: Value, periodic: bool) -> None:
    """Solve for x, given pointers to the rows k, c, b and x, and to two more for scratch.

    A ring is a line, and a correction for the face that joins its ends (Sherman and Morrison 1950).
    """
    b, (k, c, right, x, ratios, z) = emit.builder, rows
    zero, one, last = emit.constant(0.0), emit.constant(1.0), b.sub(cells, I64(1))

    def at(row: Value, i: Value) -> Value:
        return b.load(b.gep(row, [i]))

    def eliminate(
        i: Value, west: Value, rest: Value, ratio: Value, inverse: Value, *sums: Value
    ) -> list[Value]:
        """A pivot is `rest` plus the next conductance. So written, it has no subtraction to lose digits in."""
        is_last = b.icmp_signed("==", i, last)
        east, own = b.select(is_last, zero, at(k, i)), emit.fma(ratio, rest, b.fadd(one, at(c, i)))
        # With an even viscosity the pivots soon stop changing, and the division can be skipped.
        changed, block = b.or_(b.fcmp_unordered("!=", own, rest), b.fcmp_unordered("!=", east, west)), b.block
        with b.if_then(changed):
            fresh, branch = b.fdiv(one, b.fadd(own, east)), b.block
        inverse, old = b.phi(emit.type), inverse
        inverse.add_incoming(old, block)
        inverse.add_incoming(fresh, branch)
        ratio, carried = b.fmul(east, inverse), b.fmul(west, inverse)
        joint = b.fsub(b.select(b.icmp_signed("==", i, I64(0)), one, zero), b.select(is_last, one, zero))
        new = [
            emit.fma(carried, total, b.fmul(given, inverse))
            for total, given in zip(sums, (at(right, i), joint), strict=False)
        ]
        for row, value in zip((ratios, x, z), (ratio, *new), strict=False):
            b.store(value, b.gep(row, [i]))
        return [east, own, ratio, inverse, *new]

    def substitute(n: Value, *later: Value) -> list[Value]:
        i = b.sub(last, n)
        values = [
            emit.fma(at(ratios, i), value, at(row, i)) for row, value in zip((x, z), later, strict=False)
        ]
        for row, value in zip((x, z), values, strict=False):
            b.store(value, b.gep(row, [i]))
        return values

    emit.repeat(I64(0), cells, 1, [zero] * (5 + periodic), eliminate)
    emit.repeat(I64(0), cells, 1, [zero] * (1 + periodic), substitute)
    if periodic:
        gaps = [b.fmul(at(k, last), b.fsub(at(row, I64(0)), at(row, last))) for row in (x, z)]
        share = b.fneg(b.fdiv(gaps[0], b.fadd(one, gaps[1])))

        def correct(i: Value) -> list[Value]:
            b.store(emit.fma(share, at(z, i), at(x, i)), b.gep(x, [i]))
            return []

        emit.repeat(I64(0), cells, 1, [], correct)
