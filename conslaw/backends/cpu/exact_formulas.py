"""Compile a flux's Lax-Hopf formulas, and call them from kernels by their addresses."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import cfunc, types
from numba.core import cgutils
from numba.extending import intrinsic

from ...core.graph import Graph
from ..emit import I64, Emitter, Value, fused_products
from ..hopf import inverse, layout
from ..hopf.formulas import Formulas
from ..hopf.law import Calls
from . import intrinsics
from .compiler import inner, kernel, load, processor
from .intrinsics import call, pointer

_REAL = ir.DoubleType()
_VALUE, _SPEED, _RATE, _MEAN, _STATE, _CONJUGATE, _FAN, _TABULATE, _SEARCH = range(9)
_ARGUMENTS = (1, 1, 2, 5, 1, 1)

OVERRUN = 16
"""The most entries that a fan may spoil after its own."""


class Code(NamedTuple):
    """The address of each formula, or 0 for one that the flux lacks; and the engine that keeps them alive."""

    addresses: np.ndarray
    engine: Any


def _emit(emit: Emitter, graph: Graph, known: dict[int, Value], arguments: Sequence[Value]) -> list[Value]:
    """The outputs of `graph`, given its arguments and the nodes that do not depend on them."""
    values, fused = dict(known), fused_products(graph)
    for k, node in enumerate(graph.nodes):
        if node.op == "row":
            values[k] = arguments[node.data]
        elif node.varies:
            values[k] = emit.node(graph, k, fused, values.__getitem__)
    return [values[k] for k in graph.outputs]


def _fixed(builder: ir.IRBuilder, graph: Graph, facts: Value) -> dict[int, Value]:
    """The nodes that depend only on the member's facts."""
    emit, fused, values = Emitter(builder, 64, None), fused_products(graph), {}
    for k, node in enumerate(graph.nodes):
        if node.op == "scalar":
            values[k] = builder.load(builder.gep(facts, [I64(node.data)]))
        elif not node.varies:
            values[k] = emit.node(graph, k, fused, values.__getitem__)
    return values


def _begin(
    module: ir.Module, name: str, result: ir.Type, arguments: list[ir.Type]
) -> tuple[Any, ir.IRBuilder]:
    function = ir.Function(module, ir.FunctionType(result, [_REAL.as_pointer(), *arguments]), name)
    function.attributes.add("nounwind")
    return function.args, ir.IRBuilder(function.append_basic_block("entry"))


def _pointwise(module: ir.Module, name: str, graph: Graph, arguments: int) -> None:
    """Emit `double[outputs] name(facts, arguments...)`."""
    kind = ir.ArrayType(_REAL, len(graph.outputs))
    (facts, *given), builder = _begin(module, name, kind, [_REAL] * arguments)
    result = ir.Constant(kind, ir.Undefined)
    for k, value in enumerate(_emit(Emitter(builder, 64, None), graph, _fixed(builder, graph, facts), given)):
        result = builder.insert_value(result, value, k)
    builder.ret(result)


def _fan(module: ir.Module, name: str, graph: Graph) -> None:
    """Emit `void name(facts, out, count, first, step, base)`, a SIMD loop with no remainder."""
    (facts, out, count, *reals), b = _begin(
        module, name, ir.VoidType(), [_REAL.as_pointer(), I64, *[_REAL] * 3]
    )
    width = processor().vector_bits // 64
    emit = Emitter(b, 64, width)
    known = {k: emit.splat(value) for k, value in _fixed(b, graph, facts).items()}
    first, step, base = map(emit.splat, reals)
    entry, loop, done = b.block, b.append_basic_block("loop"), b.append_basic_block("done")
    b.branch(loop)
    b.position_at_end(loop)
    cell, lanes = b.phi(I64), b.phi(emit.type)
    edges = lanes, b.fadd(lanes, emit.constant(1.0))
    (mean,) = _emit(emit, graph, known, [emit.fma(b.fadd(first, edge), step, base) for edge in edges])
    b.store(mean, b.bitcast(b.gep(out, [cell]), emit.type.as_pointer()), align=8)
    following = b.add(cell, I64(width))
    cell.add_incoming(I64(0), entry)
    cell.add_incoming(following, loop)
    lanes.add_incoming(ir.Constant(emit.type, [float(lane) for lane in range(width)]), entry)
    lanes.add_incoming(b.fadd(lanes, emit.constant(float(width))), loop)
    b.cbranch(b.icmp_signed("<", following, count), loop, done)
    b.position_at_end(done)
    b.ret_void()


@functools.lru_cache(maxsize=256)
def compile_formulas(formulas: Formulas, searched: bool) -> Code:
    """Compile the formulas of one flux in float64, with the search for states if it is `searched`."""
    module = ir.Module()
    for k, graph in enumerate(formulas):
        if graph is not None and k == _FAN:
            _fan(module, f"formula{k}", graph)
        elif graph is not None:
            _pointwise(module, f"formula{k}", graph, _ARGUMENTS[k])
    engine = load(module)
    addresses = [engine.get_function_address(f"formula{k}") if g else 0 for k, g in enumerate(formulas)]
    addresses += [function.address for function in _inverse()] if searched else [0, 0]
    return Code(np.array(addresses, np.int64), engine)


def _caller(outputs: int) -> Any:
    @intrinsic
    def apply(context: Any, address: Any, arguments: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            values = cgutils.unpack_tuple(builder, args[1])
            kind = ir.FunctionType(ir.ArrayType(_REAL, outputs), [value.type for value in values])
            return builder.call(builder.inttoptr(args[0], kind.as_pointer()), values)

        return types.UniTuple(types.float64, outputs)(address, arguments), generate

    return apply


_one, _two = _caller(1), _caller(2)

CALLS = Calls(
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
    tabulate=inner(lambda law: call(law[0][_TABULATE], law)),
    search=inner(lambda law, s: _one(law[0][_SEARCH], (law[0], law[1], law[2], s))[0]),
)
"""A law here is (pointer to the addresses, pointer to the facts, pointer to the marks)."""

_tabulate, _search = inverse.build_inverse(inner, np.float64, CALLS.speed, CALLS.rate)


def _callback(function: Any, signature: Any) -> Any:
    """Compile a function that kernels call by its `address`, with the settings and the cache of a kernel."""
    like = kernel(function, "callback", inverse, layout, intrinsics)
    options = {name: like.targetoptions[name] for name in ("error_model", "_nrt")}
    return cfunc(signature, cache=like.stats.cache_path is not None, **options)(like.py_func)


@functools.cache
def _inverse() -> tuple[Any, Any]:
    """The functions of `inverse`, compiled apart from the kernels so that only fluxes that need them wait."""

    def tabulate(addresses: Any, facts: Any, marks: Any) -> None:
        _tabulate((addresses, facts, marks))

    def search(addresses: Any, facts: Any, marks: Any, s: float) -> tuple[float]:
        return (_search((addresses, facts, marks), s),)

    law = tuple(map(types.CPointer, (types.int64, types.float64, types.int64)))
    return (
        _callback(tabulate, types.void(*law)),
        _callback(search, types.UniTuple(types.float64, 1)(*law, types.float64)),
    )
