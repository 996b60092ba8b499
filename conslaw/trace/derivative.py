"""Exact derivatives of recorded formulas, forward and in reverse, by the rules in `operations`."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

from .expr import Expr, Field, as_expr
from .graph import Graph, Node
from .operations import LOGICAL, OPERATIONS, shift
from .vector import Vector

Support = tuple[int, int] | None
"""Where a cotangent may differ from zero: anywhere, or where a node, shifted so far, holds."""


def _is_zero(value: Field) -> bool:
    return isinstance(value, float) and value == 0


def _is_negated(value: Field) -> bool:
    return isinstance(value, Expr) and value.op == "neg"


def _negated(value: Field) -> Field:
    return value.args[0] if _is_negated(value) else -value


def _times(change: Field, partial: Field) -> Field:
    """`change` through one partial derivative. Zero stays zero, whatever the other factor."""
    if _is_zero(change) or _is_zero(partial):
        return 0.0
    if _is_negated(change):  # signs move outward, until a sum takes them in
        return _negated(_times(change.args[0], partial))
    if _is_negated(partial):
        return _negated(_times(change, partial.args[0]))
    if isinstance(partial, Expr) and partial.op == "not":
        return Expr("where", partial.args[0], 0.0, change)
    if isinstance(partial, Expr) and partial.op in LOGICAL:
        return Expr("where", partial, change, 0.0)
    return -change if isinstance(partial, float) and partial == -1 else change * partial


def _plus(a: Field, b: Field) -> Field:
    """The sum, in as few operations as the terms' forms allow."""
    if not (isinstance(a, Expr) and isinstance(b, Expr)):
        return a + b
    if a.op == b.op == "neg":
        return _negated(_plus(a.args[0], b.args[0]))
    if a.op == b.op == "stack" or (a.op == b.op == "where" and a.args[0] is b.args[0]):
        first = a.op == "where"
        terms = [[0.0 if x.op == "const" and x.data == 0 else x for x in own.args[first:]] for own in (a, b)]
        if a.op == "stack" or sum(map(_is_zero, terms[0] + terms[1])) > 1:
            return Expr(a.op, *a.args[:first], *map(_plus, *terms), data=a.data)
    return a - b.args[0] if b.op == "neg" else b - a.args[0] if a.op == "neg" else a + b


def _partials(result: Expr) -> tuple[Field, ...]:
    rule = OPERATIONS[result.op].partials
    if rule is None:
        raise TypeError(f"a formula with the operation {result.op!r} cannot be differentiated")
    return rule(result, *result.args)


def differentiate(graph: Graph) -> Graph:
    """The derivative of each output with respect to the graph's one row."""
    return Graph.record(_push_forward(graph, graph.operands(), lambda node: 1.0))


def along(function: Callable[[Vector], Sequence[Field]], point: Vector, direction: Sequence[Field]) -> Vector:
    """The derivative of a pointwise `function` of several fields at a symbolic `point`, in a `direction`."""
    tags = [("varied", k) for k in range(len(point))]
    graph = Graph.record(function(Vector(Expr("row", data=tag) for tag in tags)))
    places, changes = dict(zip(tags, point, strict=True)), dict(zip(tags, direction, strict=True))
    values = graph.operands(
        lambda _, expr: as_expr(places.get(expr.data, expr)) if expr.op == "row" else expr
    )
    return Vector(_push_forward(graph, values, lambda node: changes.get(node.data, 0.0)))


def _push_forward(graph: Graph, values: list[Expr], seed: Callable[[Node], Field]) -> list[Field]:
    """The change of each output, given that of each row. `values` are the graph's operands."""
    slopes: list[Field] = []
    for node, result in zip(graph.nodes, values, strict=True):
        inner = [slopes[k] for k in node.args]
        slope: Field = seed(node) if node.op == "row" else 0.0
        if node.op in LOGICAL or all(map(_is_zero, inner)) or node.op == "take":
            pass
        elif node.op == "stack":  # a slope that is the same everywhere must still have its field's shape
            pairs = zip(map(as_expr, inner), result.args, strict=True)
            slope = Expr(
                "stack", *(own if own.varies else own + 0.0 * arg for own, arg in pairs), data=node.data
            )
        elif node.op in ("shift", "pick", "dense"):  # linear, but for a bias
            slope = Expr(
                node.op, *([inner[0], result.args[1]] if node.op == "dense" else inner), data=node.data
            )
        else:
            for change, partial in zip(inner, _partials(result), strict=True):
                slope = _plus(slope, _times(change, partial))
        slopes.append(slope)
    return [slopes[k] for k in graph.outputs]


class _Reverse:
    """Carries cotangents from a graph's outputs back to its inputs.

    What comes from a `patch` is zero at most cells. It is kept apart, by its `Support`, for as long as possible,
    so that it too is computed only where it matters.
    """

    def __init__(self, graph: Graph, values: list[Expr], wanted: Callable[[Node], bool]) -> None:
        self.graph, self.values, self.bundles = graph, values, graph.bundles()
        self.active: set[int] = set()
        for k, node in enumerate(graph.nodes):
            moves = self.active.intersection(node.args[:1] if node.op == "take" else node.args)
            if (
                node.op not in LOGICAL
                and node.op != "frozen"
                and (moves if node.args else node.op != "const" and wanted(node))
            ):
                self.active.add(k)
        self.singular = graph.singular()
        self.terms: dict[int, dict[Support, Field]] = {k: {} for k in self.active}
        self.sums: dict[int, list[Expr]] = {k: [] for k in self.active}

    def give(self, k: int, support: Support, cotangent: Field) -> None:
        if k in self.active and not _is_zero(cotangent):
            self.terms[k][support] = _plus(self.terms[k].get(support, 0.0), cotangent)

    def condition(self, support: Support) -> Expr:
        return Expr("inside") if support is None else shift(self.values[support[0]], support[1])

    def merged(self, k: int) -> Field:
        """The whole cotangent of node `k`."""
        total = self.terms[k].get(None, 0.0)
        for support, local in self.terms[k].items():
            if support is not None:
                total = Expr("patch", self.condition(support), _plus(total, local), total)
        return total

    def reduced(self, support: Support, cotangent: Field) -> Expr:
        """The sum of a cotangent over the cells."""
        condition = self.condition(support)
        if condition.op not in ("end", "inside"):
            condition, cotangent = Expr("inside"), Expr("patch", condition, cotangent, 0.0)
        return Expr("sum", condition, cotangent)

    def pull(self, k: int) -> None:
        """Pass the cotangent of node `k` to its arguments."""
        node, result, terms = self.graph.nodes[k], self.values[k], self.terms[k]
        if terms and (node.op in ("pick", "take") or (node.varies and None in terms)):
            terms = {None: self.merged(k)}
        transpose = OPERATIONS[node.op].transpose
        for support, g in terms.items():
            g = as_expr(g)
            if node.op == "sum":
                self.give(node.args[1], (node.args[0], 0), g)
            elif node.op == "patch" and support is None:
                self.give(node.args[1], (node.args[0], 0), g)
                self.give(node.args[2], None, Expr("patch", result.args[0], 0.0, g))
            elif node.op == "pick":
                count, single = self.bundles[node.args[0]]
                fields = [g if channel == node.data else 0.0 for channel in range(count)]
                self.give(node.args[0], None, Expr("stack", *fields, data=single))
            elif transpose is not None:
                moved = support and (support[0], support[1] - (node.data if node.op == "shift" else 0))
                for n, arg in enumerate(node.args):
                    if (
                        arg in self.active
                        and node.op in ("dense", "take")
                        and (n > 0) == (node.op == "dense")
                    ):
                        self.sums[arg].append(transpose(g, result, n))
                    elif arg in self.active and node.op == "shift" and _is_negated(g):
                        self.give(arg, moved, -transpose(g.args[0], result, n))
                    elif arg in self.active:
                        self.give(arg, moved, transpose(g, result, n))
            else:
                for n, (arg, partial) in enumerate(zip(node.args, _partials(result), strict=True)):
                    if arg in self.active:
                        self.give(arg, support, _times(g, self._finite(k, n, partial)))

    def _finite(self, k: int, n: int, partial: Field) -> Field:
        """`partial`, but zero where it is not finite: in a branch that is not taken, or at a root's zero."""
        node = self.graph.nodes[k]
        if not isinstance(partial, Expr) or partial.op in LOGICAL or node.op == "abs":
            return partial
        if _is_negated(partial):
            return -self._finite(k, n, partial.args[0])
        if (node.args[1 - n] if node.op == "mul" else k) not in self.singular:
            return partial
        return Expr("where", abs(partial) < math.inf, partial, 0.0)


def pull_back(
    graph: Graph, values: list[Expr], seeds: Sequence[Field], wanted: Callable[[Node], bool]
) -> list[tuple[Node, Expr]]:
    """The cotangents of the inputs that are `wanted`, given `seeds`, those of the outputs.

    `values` are the graph's operands. A row gets one field. A scalar or a table gets any number of
    reductions, whose results are to be added.
    """
    reverse = _Reverse(graph, values, wanted)
    for k, seed in zip(graph.outputs, seeds, strict=True):
        reverse.give(k, None, seed)
    found: list[tuple[Node, Expr]] = []
    for k in sorted(reverse.active, reverse=True):
        node = graph.nodes[k]
        if node.args:
            reverse.pull(k)
        elif node.op == "row":
            found += [(node, as_expr(reverse.merged(k)))] if reverse.terms[k] else []
        else:
            sums = [reverse.reduced(*term) for term in reverse.terms[k].items()]
            found += [(node, total) for total in sums + reverse.sums[k]]
    return found
