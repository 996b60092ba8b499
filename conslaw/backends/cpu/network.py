"""Bundles on SIMD vectors: cells lie along the lanes, and a bundle's fields in an array on the stack."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable

from llvmlite import ir

from ...trace.emit import I32, I64, Emitter, Value, counting, on_stack
from ...trace.graph import Graph
from .compiler import processor

Field = Callable[[int], Value]
"""Gives the vector of a node that is no bundle."""


class Networks:
    """Emits the bundles of one graph. `arrays` remembers where each lies, by node and offset."""

    def __init__(self, outer: Emitter, graph: Graph, arrays: dict[tuple[int, int], Value]) -> None:
        self.outer, self.b, self.graph, self.arrays = outer, outer.builder, graph, arrays
        self.bundles = graph.bundles()
        self.users = Counter(arg for node in graph.nodes for arg in set(node.args))

    def _emitter(self, k: int) -> Emitter:
        return Emitter(self.b, 32, self.outer.width) if self.bundles[k][1] else self.outer

    def _convert(self, value: Value, emit: Emitter) -> Value:
        if value.type == emit.type:
            return value
        return self.b.fptrunc(value, emit.type) if emit.bits == 32 else self.b.fpext(value, emit.type)

    def pick(self, k: int, offset: int, field: Field) -> Value:
        """The vector of the "pick" node `k`."""
        node = self.graph.nodes[k]
        entry = self.b.gep(self.array(node.args[0], offset, field), [I64(node.data)])
        return self._convert(self.b.load(entry), self.outer)

    def _pointwise(self, k: int, offset: int) -> tuple[list[int], set[int]]:
        """The pointwise bundles that `k` still needs, itself last; and the bundles that those start from."""
        inner, sources, todo = set(), set(), [k]
        while todo:
            n = todo.pop()
            if (n, offset) in self.arrays or self.graph.nodes[n].op in ("stack", "dense"):
                sources.add(n)
            elif n not in inner:
                inner.add(n)
                todo += [arg for arg in self.graph.nodes[n].args if arg in self.bundles]
        return sorted(inner), sources

    def _apply(self, inner: list[int], values: dict[int, Value], field: Field) -> Value:
        """One field of the last of `inner`, given that of each source."""
        emit, nodes = self._emitter(inner[-1]), self.graph.nodes

        def value(n: int) -> Value:
            if n in values:
                return values[n]
            return emit.constant(nodes[n].data) if nodes[n].op == "const" else self._convert(field(n), emit)

        for n in inner:
            values[n] = emit.node(self.graph, n, set(), value)
        return values[inner[-1]]

    def array(self, k: int, offset: int, field: Field) -> Value:
        """Where bundle `k` lies, once it has been computed."""
        if (k, offset) in self.arrays:
            return self.arrays[k, offset]
        b, node, emit, count = self.b, self.graph.nodes[k], self._emitter(k), self.bundles[k][0]
        target = on_stack(b, emit.type, count)
        if node.op == "stack":
            for n, arg in enumerate(node.args):
                b.store(self._convert(field(arg), emit), b.gep(target, [I64(n)]))
        elif node.op == "dense":
            self._dense(k, offset, field, target, lambda x, _: x)
        else:
            inner, sources = self._pointwise(k, offset)
            for arg in {arg for n in inner for arg in self.graph.nodes[n].args} - set(self.bundles):
                field(arg)  # not within the loops below
            # A layer that nothing else reads goes straight through its activation, and is never stored.
            uses = Counter(arg for n in inner for arg in set(self.graph.nodes[n].args))
            fresh = [
                n for n in sources if self.graph.nodes[n].op == "dense" and (n, offset) not in self.arrays
            ]
            direct = max((n for n in fresh if uses[n] == self.users[n]), default=None)
            stored = {n: self.array(n, offset, field) for n in sorted(sources) if n != direct}

            def result(at: Value, known: dict[int, Value]) -> Value:
                return self._apply(
                    inner, known | {n: b.load(b.gep(a, [at])) for n, a in stored.items()}, field
                )

            if direct is None:
                with counting(b, count) as at:
                    b.store(result(at, {}), b.gep(target, [at]))
            else:
                self._dense(direct, offset, field, target, lambda x, at: result(at, {direct: x}))
        self.arrays[k, offset] = target
        return target

    def _dense(self, k: int, offset: int, field: Field, target: Value, then: Callable[..., Value]) -> None:
        """Store `then(value, index)` for each neuron of layer `k`, with a tile of their sums in registers."""
        b, node, emit = self.b, self.graph.nodes[k], self._emitter(k)
        assert emit.width is not None
        outputs, inputs, transposed = node.data
        source, (weights, *bias) = self.array(node.args[0], offset, field), map(field, node.args[1:])
        per_neuron, per_input = (1, outputs) if transposed else (inputs, 1)
        per_value = max(1, emit.width * emit.bits // processor().vector_bits)
        tiles = -(-outputs // max(1, (processor().registers - 2) // per_value - 1))

        def tile(first: Value, size: int) -> None:
            neurons = [b.add(first, I64(n)) for n in range(size)]
            start = [emit.splat(b.load(b.gep(bias[0], [n]))) if bias else emit.constant(0.0) for n in neurons]
            own = b.gep(weights, [b.mul(first, I64(per_neuron))])

            def add_input(at: Value, *totals: Value) -> list[Value]:
                x, column = b.load(b.gep(source, [at])), b.gep(own, [b.mul(at, I64(per_input))])
                return [
                    emit.fma(x, emit.splat(b.load(b.gep(column, [I64(n * per_neuron)]))), total)
                    for n, total in enumerate(totals)
                ]

            sums = emit.repeat(I64(0), I64(inputs), 1, start, add_input)
            for neuron, total in zip(neurons, sums, strict=True):
                b.store(then(total, neuron), b.gep(target, [neuron]))

        size, larger = divmod(outputs, tiles)
        for first, count, own in ((0, larger, size + 1), (larger * (size + 1), tiles - larger, size)):
            if count:
                with counting(b, count) as turn:
                    tile(b.add(I64(first), b.mul(turn, I64(own))), own)

    def add_outer(self, k: int, offset: int, field: Field, sums: Value) -> None:
        """Add the "outer" node `k` to `sums`, which has one register's lanes for each entry."""
        b, (inside, *factors) = self.b, self.graph.nodes[k].args
        emit, mask = self._emitter(factors[0]), field(inside)
        assert emit.width is not None
        lanes = processor().vector_bits // emit.bits
        narrow = Emitter(b, emit.bits, lanes)
        sums = b.bitcast(sums, narrow.type.as_pointer())

        def parts(array: Value, at: Value, masked: bool) -> list[Value]:
            value = b.load(b.gep(array, [at]))
            value = b.select(mask, value, emit.constant(0.0)) if masked else value
            picks = (list(range(n, n + lanes)) for n in range(0, value.type.count, lanes))
            return [b.shuffle_vector(value, value, ir.Constant(narrow.lanes(I32), own)) for own in picks]

        arrays = [self.array(factor, offset, field) for factor in factors]
        rows, columns = self.bundles[factors[0]][0], self.bundles[factors[1]][0] if factors[1:] else 1
        if factors[1:]:  # junk in either factor could be NaN
            clean = on_stack(b, emit.type, columns)
            with counting(b, columns) as at:
                value = b.select(mask, b.load(b.gep(arrays[1], [at])), emit.constant(0.0))
                b.store(value, b.gep(clean, [at]))

        def block(first: Value, size: int) -> None:
            held = [parts(arrays[0], b.add(first, I64(n)), True) for n in range(size)]
            with counting(b, columns) as at:
                xs = parts(clean, at, False) if factors[1:] else [narrow.constant(1.0)] * len(held[0])
                line = b.gep(sums, [b.add(b.mul(first, I64(columns)), at)])
                for n, gs in enumerate(held):
                    entry = b.gep(line, [I64(n * columns)])
                    total = b.load(entry)
                    for g, x in zip(gs, xs, strict=True):
                        total = narrow.fma(g, x, total)
                    b.store(total, entry)

        with counting(b, rows // 4) as turn:
            block(b.mul(turn, I64(4)), 4)
        if rows % 4:
            block(I64(rows - rows % 4), rows % 4)
