"""Emit a sweep as one SIMD loop.

The first few lanes of a loop are junk (see `offsets`), so it starts `lead` cells early. Rows are padded, and
there is no remainder loop.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable, Iterable
from typing import Any

from llvmlite import ir

from ...program.sweeps import Place, Program, Sweep
from ...trace.emit import I32, I64, Emitter, Value, fused_products, on_stack
from ...trace.graph import LOGICAL
from ..tridiagonal import emit_tridiagonal
from .compiler import processor
from .network import Networks
from .offsets import Offsets
from .slide import slide

_POINTERS = ("state", "next", "tape", "work", "constant", "control", "table", "sum", "table_sum")
_NOTHING = {"sum": 0.0, "largest": -math.inf}
_BEFORE_ROWS = {"total": "state", "next_total": "next", "taped_total": "tape"}


def table_starts(program: Program) -> list[int]:
    """The entries before each table, and then in all.

    An entry takes 8 bytes among the tables, and a register's among their sums, in either precision.
    """
    return list(itertools.accumulate((math.prod(table.shape) for table in program.tables), initial=0))


def is_transposed(sweep: Sweep) -> bool:
    return any(output.ghosts == "folded" for output in sweep.outputs)


class Loop:
    """Emits `void sweep(_POINTERS..., stride, front, cells, left face, right face, ratio, elapsed)`.

    A state's totals run backward from `front` entries before its first cell.
    """

    def __init__(
        self, module: ir.Module, name: str, program: Program, sweep: Sweep, offsets: Offsets, bits: int
    ) -> None:
        self.program, self.sweep, self.graph, self.offsets = program, sweep, sweep.graph, offsets
        singles = [single for _, single in self.graph.bundles().values()]
        self.width = (
            processor().vector_bits * self._registers(bool(singles)) // (32 if any(singles) else bits)
        )
        while self.width < max(offsets.carried.values(), default=0):
            self.width *= 2
        real = ir.DoubleType() if bits == 64 else ir.FloatType()
        kinds = [real.as_pointer()] * len(_POINTERS) + [I64] * 5 + [real] * 2
        function = ir.Function(module, ir.FunctionType(ir.VoidType(), kinds), name)
        function.attributes.add("nounwind")
        function.attributes.alignstack = processor().vector_bits // 8  # else spills straddle cache lines
        self.bases = dict(zip(_POINTERS, function.args, strict=False))
        self.stride, self.front, self.cells, *self.faces = function.args[len(_POINTERS) : -2]
        self.step = function.args[-2:]
        self.b = ir.IRBuilder(function.append_basic_block("entry"))
        self.emit = Emitter(self.b, bits, self.width)
        self.fused = fused_products(self.graph) - set(offsets.carried)
        self.values: dict[tuple[int, int], Value] = {}
        self.networks = Networks(self.emit, self.graph, self.values)
        self.uniform: dict[int, Value] = {}
        self.previous: dict[int, Value] = {}

    def _registers(self, has_network: bool) -> int:
        """How many make a value. Four hide the latency of long chains; a network has its neurons for that."""
        # A transpose keeps so many values that few registers cannot hold them.
        crowded = is_transposed(self.sweep) and processor().registers < 32
        # A sweep of very many rows has enough work side by side in one.
        wide = sum(node.op == "row" for node in self.graph.nodes) > 16
        return 2 if has_network else 1 if wide else 2 if crowded else 4

    def _address(self, place: Place) -> Value:
        """The address of a number, of a table, or of a row's first cell."""
        b, (kind, at) = self.b, place
        if kind in _BEFORE_ROWS:
            return b.gep(self.bases[_BEFORE_ROWS[kind]], [b.sub(I64(-1 - at), self.front)])
        if kind in ("table", "table_sum"):
            size = 8 if kind == "table" else processor().vector_bits // 8
            start = b.gep(
                self.bases[kind], [I64(table_starts(self.program)[at] * size * 8 // self.emit.bits)]
            )
            return b.bitcast(start, ir.FloatType().as_pointer()) if self.program.tables[at].single else start
        is_row = kind in ("state", "next", "tape", "work")
        return b.gep(self.bases[kind], [b.mul(self.stride, I64(at)) if is_row else I64(at)])

    def _begin(self) -> None:
        """Emit all that is the same for every cell."""
        single, scalars = Emitter(self.b, self.emit.bits, None), dict[int, Value]()
        for k, node in enumerate(self.graph.nodes):
            if node.op == "table":
                scalars[k] = self._address(node.data)
            elif node.op == "scalar":
                is_step = node.data.kind == "step"
                scalars[k] = self.step[node.data.at] if is_step else self.b.load(self._address(node.data))
            elif not node.varies:
                scalars[k] = single.node(self.graph, k, self.fused, scalars.__getitem__)
        self.scalars = scalars
        # LLVM spends two instructions on a maximum with zero, if it can see that it is zero.
        self.zero = self.emit.splat(self.b.sitofp(self.b.lshr(self.cells, I64(63)), single.type))
        self.rows = {node.data: self._address(node.data) for node in self.graph.nodes if node.op == "row"}
        seldom = set(scalars) - self.offsets.always
        self.uniform = {k: self._splat(k) for k in scalars if k not in seldom}

    def _splat(self, k: int) -> Value:
        node = self.graph.nodes[k]
        return self.emit.constant(node.data) if node.op == "const" else self.emit.splat(self.scalars[k])

    def solve(self) -> None:
        """Emit a sweep that is one tridiagonal solve."""
        nodes = self.graph.nodes
        places = [*(nodes[k].data for k in nodes[-1].args), *(output.place for output in self.sweep.outputs)]
        emit_tridiagonal(
            Emitter(self.b, self.emit.bits, None),
            list(map(self._address, places)),
            self.cells,
            nodes[-1].data,
        )
        self.b.ret_void()

    def _repeat(
        self,
        start: Value,
        stop: Value,
        stride: int,
        carried: dict[Any, Value],
        body: Callable[..., dict[Any, Value]],
    ) -> dict[Any, Value]:
        """`Emitter.repeat`, with values by name. `body(index, carried)` gives what is carried to the next turn."""

        def turn(index: Value, *values: Value) -> list[Value]:
            after = body(index, dict(zip(carried, values, strict=True)))
            return [after[key] for key in carried]

        return dict(
            zip(carried, self.emit.repeat(start, stop, stride, [*carried.values()], turn), strict=True)
        )

    def _compute_all(self, placed: Iterable[int]) -> None:
        for k in placed:
            if k not in self.fused and k not in self.networks.bundles and self.graph.nodes[k].op != "outer":
                self._value(k, self.offsets.top[k])

    def _finish_vector(self, so_far: dict[int, Value]) -> dict[int, Value]:
        """Write this vector's outputs. Returns the reductions `so_far`, with it in them."""
        nodes, sums = self.graph.nodes, dict[int, Value]()
        for value, target in [(self._value(k, 0), target) for k, target, out in self.outputs if out.ghosts]:
            self.b.store(value, self._vector(target, 0), align=self.emit.bits // 8)
        for inside in dict.fromkeys(nodes[k].args[0] for k in so_far):
            sums |= self._accumulate(
                inside, {k: own for k, own in so_far.items() if nodes[k].args[0] == inside}
            )
        self._reduce(
            [
                (k, target, out.place)
                for k, target, out in self.outputs
                if not (out.ghosts or k in sums or k in self.offsets.late)
            ]
        )
        return sums

    def _run(self, start: Value, stop: Value, sums: dict[int, Value]) -> dict[int, Value]:
        """Emit the loop over the cells. Returns its reductions, which start from `sums`."""
        top = self.offsets.top

        def turn(cell: Value, carried: dict[Any, Value]) -> dict[Any, Value]:
            self.cell, self.previous = cell, {k: carried["before", k] for k in self.offsets.carried}
            self._compute_all(sorted(top))
            after: dict[Any, Value] = self._finish_vector({k: carried[k] for k in sums})
            return after | {("before", k): self._stored(k, self._value(k, top[k])) for k in self.previous}

        nothing = {("before", k): ir.Constant(self.emit.type, None) for k in self.offsets.carried}
        after = self._repeat(start, stop, self.width, nothing | sums, turn)
        return {k: after[k] for k in sums}

    def build(self, lead: int) -> None:
        b, offsets, nodes = self.b, self.offsets, self.graph.nodes
        self._begin()
        self.outputs = outputs = [
            (k, self._address(out.place), out)
            for k, out in zip(self.graph.outputs, self.sweep.outputs, strict=True)
        ]
        narrow = Emitter(b, self.emit.bits, min(self.width, processor().vector_bits // self.emit.bits))
        sums = {
            k: narrow.constant(_NOTHING[nodes[k].op])
            for k in sorted(offsets.always)
            if nodes[k].op in _NOTHING and nodes[nodes[k].args[0]].op != "end"
        }
        sums = self._run(I64(-lead), b.add(self.cells, I64(self.sweep.margin + offsets.trail)), sums)
        single, known = Emitter(b, self.emit.bits, None), dict(self.scalars)
        for k, total in sums.items():
            known[k] = b.extract_element(self._across(nodes[k].op, total, 1), I32(0))
        for k in sorted(offsets.late):
            is_output = nodes[k].op == "sum"
            known[k] = (
                known[nodes[k].args[1]] if is_output else single.node(self.graph, k, set(), known.__getitem__)
            )
        for k, target, out in outputs:
            if k in sums or k in offsets.late:
                self._write(out.place, target, known[k])
        b.ret_void()

    def _add(self, target: Value, amount: Value) -> None:
        self.b.store(self.b.fadd(self.b.load(target), amount), target)

    def _write(self, place: Place, target: Value, number: Value) -> None:
        if place.kind == "sum":
            self._add(target, number)
        else:
            self.b.store(number, target)

    def _accumulate(self, inside: int, sums: dict[int, Value]) -> dict[int, Value]:
        """Some reductions with this vector in them. Only the first and last vectors have lanes to leave out."""
        b, nodes, (first, stop) = self.b, self.graph.nodes, self._extent(inside, 0)
        edge = b.or_(b.icmp_signed(">", first, I64(0)), b.icmp_signed("<", stop, I64(self.width)))
        fields = {k: self._value(nodes[k].args[1], 0) for k in sums}

        def reduced(k: int, mask: Value) -> Value:
            op, field, lanes = nodes[k].op, fields[k], sums[k].type.count
            if mask is not None:
                field = b.select(mask, field, self.emit.constant(_NOTHING[op]))
            elif (
                op == "largest" and getattr(field, "opname", "") == "fneg"
            ):  # one negation serves all registers
                return self._combine(op, sums[k], b.fneg(self._across("least", field.operands[0], lanes)))
            return self._combine(op, sums[k], self._across(op, field, lanes))

        ways = []
        with b.if_else(edge, likely=False) as branches:
            for branch, masked in zip(branches, (True, False), strict=True):
                with branch:
                    mask = self._compute(inside, 0) if masked else None
                    ways.append(({k: reduced(k, mask) for k in sums}, b.block))
        merged = {k: b.phi(total.type) for k, total in sums.items()}
        for k, phi in merged.items():
            for values, block in ways:
                phi.add_incoming(values[k], block)
        return merged

    def _combine(self, op: str, a: Value, b: Value) -> Value:
        return self.b.fadd(a, b) if op == "sum" else self.emit.choose(">" if op == "largest" else "<", a, b)

    def _across(self, op: str, vector: Value, lanes: int) -> Value:
        """Reduce a vector to so many lanes."""
        while (half := vector.type.count // 2) >= lanes:
            picks = (ir.Constant(ir.VectorType(I32, half), list(range(n, n + half))) for n in (0, half))
            vector = self._combine(op, *(self.b.shuffle_vector(vector, vector, own) for own in picks))
        return vector

    def _reduce(self, outputs: list[tuple[int, Value, Place]]) -> None:
        """Emit the reductions to tables, and those at an end."""
        nodes = self.graph.nodes
        for k, target, place in outputs:
            if nodes[k].op == "outer":
                at = self.offsets.top[k]
                self.networks.add_outer(k, at, functools.partial(self._value, offset=at), target)
            elif nodes[k].op == "scatter":
                self._scatter(k, target, place)
        for end in dict.fromkeys(nodes[k].args[0] for k, _, _ in outputs if nodes[k].op == "sum"):
            own = [output for output in outputs if nodes[output[0]].args[0] == end]
            lane, here = self._lane(end, 0)
            self._seldom(here, functools.partial(self._at_end, own, lane))

    def _scatter(self, k: int, target: Value, place: Place) -> None:
        """Add to a table the lanes that are not zero, which may well be few."""
        b, node, kind = self.b, self.graph.nodes[k], ir.IntType(self.width)
        inside, index, value = (self._value(arg, 0) for arg in node.args)
        lanes = b.bitcast(b.and_(inside, b.fcmp_unordered("!=", value, self.emit.constant(0.0))), kind)
        gap = processor().vector_bits // self.emit.bits if place.kind == "table_sum" else 1
        with b.if_then(b.icmp_unsigned("!=", lanes, kind(0))):
            spaces = [self._in_memory(own) for own in (self.emit.entry(index, node.data), value)]
            before, body, done = b.block, b.append_basic_block("lane"), b.append_basic_block("scattered")
            b.branch(body)
            b.position_at_end(body)
            left = b.phi(kind)
            lane = b.zext(b.cttz(left, ir.IntType(1)(1)), I64)
            entry, amount = (b.load(b.gep(space, [lane])) for space in spaces)
            self._add(b.gep(target, [b.mul(entry, I32(gap))]), amount)
            rest = b.and_(left, b.sub(left, kind(1)))
            left.add_incoming(lanes, before)
            left.add_incoming(rest, body)
            b.cbranch(b.icmp_unsigned("!=", rest, kind(0)), body, done)
            b.position_at_end(done)

    def _in_memory(self, vector: Value) -> Value:
        """A pointer to the first lane of a copy of `vector`."""
        space = on_stack(self.b, vector.type)
        self.b.store(vector, space)
        return self.b.bitcast(space, vector.type.element.as_pointer())

    def _at_end(self, outputs: list[tuple[int, Value, Place]], lane: Value) -> None:
        """Write the values in one `lane`. Arithmetic that only they need is done on that lane alone."""
        single, known = Emitter(self.b, self.emit.bits, None), dict(self.scalars)

        def value(k: int) -> Value:
            node = self.graph.nodes[k]
            if k not in known and node.op in ("add", "sub", "mul") and k not in self.offsets.always:
                known[k] = single.node(self.graph, k, self.fused, value)
            elif k not in known:
                known[k] = self.b.extract_element(self._value(k, 0), lane)
            return known[k]

        for k, target, place in outputs:
            self._write(place, target, value(self.graph.nodes[k].args[1]))

    def _vector(self, row: Value, offset: int) -> Value:
        first = self.b.gep(self.b.gep(row, [self.cell]), [I64(offset)])
        return self.b.bitcast(first, self.emit.type.as_pointer())

    def _lane(self, end: int, offset: int) -> tuple[Value, Value]:
        """The lane in which an "end" node holds, and whether this vector has it."""
        side, beyond = self.graph.nodes[end].data
        lane = self.b.sub(self.b.add(self.faces[side], I64(beyond - offset)), self.cell)
        return lane, self.b.icmp_unsigned("<", lane, I64(self.width))

    def _extent(self, inside: int, offset: int) -> tuple[Value, Value]:
        """The first lane in which an "inside" node holds, and the one after the last."""
        margin = self.sweep.margin if self.graph.nodes[inside].data is None else 0
        first = self.b.sub(I64(-margin - offset), self.cell)
        return first, self.b.add(self.b.add(first, self.cells), I64(2 * margin))

    def _lanes(self, symbol: str, lane: Value) -> Value:
        """Which lanes' numbers compare so to `lane`."""
        there = self.emit.splat(lane if self.emit.bits == 64 else self.b.trunc(lane, I32))
        return self.b.icmp_signed(symbol, ir.Constant(self.emit.whole, list(range(self.width))), there)

    def _any(self, mask: Value) -> Value:
        bits = ir.IntType(self.width)
        return self.b.icmp_unsigned("!=", self.b.bitcast(mask, bits), bits(0))

    def _seldom(self, condition: Value, emit: Callable[[], Value]) -> tuple[Value, ir.Block]:
        """Emit a branch that is seldom taken. Returns its result, and the block that it ends in."""
        known = dict(self.values)
        with self.b.if_then(condition, likely=False):
            result = emit(), self.b.block
        self.values.clear()
        self.values.update(known)
        return result

    def _value(self, k: int, offset: int) -> Value:
        """The vector of node `k` for the cells `offset` beyond the loop's."""
        if k in self.uniform:
            return self.uniform[k]
        if (k, offset) not in self.values:
            self.values[k, offset] = self._compute(k, offset)
        return self.values[k, offset]

    def _compute(self, k: int, offset: int) -> Value:
        node, b, top = self.graph.nodes[k], self.b, self.offsets.top.get(k, offset)
        if not node.varies:
            return self._splat(k)
        if offset < top:
            now = self._stored(k, self._value(k, top))
            return self._restored(k, slide(self.emit, self.previous[k], now, top - offset))
        match node.op:
            case "shift":
                return self._value(node.args[0], offset + node.data)
            case "row":
                return b.load(self._vector(self.rows[node.data], offset), align=self.emit.bits // 8)
            case "end":
                return self._lanes("==", self._lane(k, offset)[0])
            case "inside":
                first, stop = self._extent(k, offset)
                return b.and_(self._lanes(">=", first), self._lanes("<", stop))
            case "pick":
                return self.networks.pick(k, offset, functools.partial(self._value, offset=offset))
            case "patch":
                return self._patch(k, offset)
            case "min" | "max" if self.graph.nodes[node.args[1]][::2] == ("const", 0.0):
                return self.emit.choose(
                    "<" if node.op == "min" else ">", self._value(node.args[0], offset), self.zero
                )
        return self.emit.node(self.graph, k, self.fused, functools.partial(self._value, offset=offset))

    def _stored(self, k: int, value: Value) -> Value:
        """The vector of node `k` as it is carried: a truth value fills its lane."""
        if self.graph.nodes[k].op in LOGICAL:
            return self.b.bitcast(self.b.sext(value, self.emit.whole), self.emit.type)
        return value

    def _restored(self, k: int, stored: Value) -> Value:
        if self.graph.nodes[k].op in LOGICAL:
            return self.b.icmp_signed(
                "<", self.b.bitcast(stored, self.emit.whole), ir.Constant(self.emit.whole, None)
            )
        return stored

    def _together(self, k: int) -> list[int]:
        return self.offsets.together.get(k, [k])

    def _patch(self, k: int, offset: int) -> Value:
        """The vector of a patch. One branch serves all that go together, so that they share their work."""
        b, nodes, condition = self.b, self.graph.nodes, self.graph.nodes[k].args[0]
        together = self._together(k) if offset == self.offsets.top.get(k) else [k]
        usual = {own: self._value(nodes[own].args[2], offset) for own in together}
        for own in self.offsets.sources(together) if len(together) > 1 else ():  # else they are there already
            if own not in self.fused:
                self._value(own, self.offsets.top[own])
        at_end = nodes[condition].op == "end"
        here = self._lane(condition, offset)[1] if at_end else self._any(self._value(condition, offset))

        def special() -> list[Value]:
            there = self._value(condition, offset)
            return [b.select(there, self._value(nodes[own].args[1], offset), usual[own]) for own in together]

        before, (changed, block) = b.block, self._seldom(here, special)
        for own, value in zip(together, changed, strict=True):
            self.values[own, offset] = result = b.phi(value.type)
            result.add_incoming(usual[own], before)
            result.add_incoming(value, block)
        return self.values[k, offset]
