"""The vector of a value's neighbours, from its last two vectors."""

from __future__ import annotations

from llvmlite import ir

from ...trace.emit import I32, Emitter, Value
from .compiler import processor


def _lanes(b: ir.IRBuilder, low: Value, high: Value, first: int, count: int) -> Value:
    return b.shuffle_vector(low, high, ir.Constant(ir.VectorType(I32, count), [*range(first, first + count)]))


def slide(emit: Emitter, before: Value, now: Value, back: int) -> Value:
    """The last `back` lanes of `before`, and then the first of `now`."""
    b, width, lanes = emit.builder, now.type.count, processor().vector_bits // emit.bits
    if processor().vector_bits < 512:
        pair = [b.bitcast(own, emit.whole) for own in (before, now)]
        return b.bitcast(_lanes(b, pair[0], pair[1], width - back, width), emit.type)
    # LLVM would permute by a table, which takes a register, and overwrites an input that must then be copied first.
    name, parts = "valignq" if emit.bits == 64 else "valignd", []
    for first in range(width - back, 2 * width - back, lanes):
        by = first % lanes
        low, high = (_lanes(b, before, now, first - by + own, lanes) for own in (0, lanes))
        kind = ir.FunctionType(low.type, [low.type] * 2)
        parts.append(b.asm(kind, f"{name} $${by}, $1, $2, $0", "=v,v,v", [low, high], False) if by else low)
    while len(parts) > 1:
        parts = [_lanes(b, x, y, 0, 2 * x.type.count) for x, y in zip(parts[::2], parts[1::2], strict=True)]
    return parts[0]
