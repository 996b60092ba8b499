"""What one core can do at best, and how much arithmetic a scheme needs."""

import ctypes

import numpy as np
from llvmlite import ir
from timing import best

from conslaw.backends.cpu.compiler import load, processor
from conslaw.backends.cpu.offsets import Offsets
from conslaw.backends.job import prepare
from conslaw.problem import build_problem
from conslaw.trace.emit import I64, Emitter

CHAINS, TURNS = 12, 5_000_000
ARITHMETIC, COMPARISONS = {"add", "sub", "mul", "div", "sqrt"}, {"min", "max", "lt", "le", "eq"}


def peak(bits):
    """A call that does nothing but independent fused multiply-adds, and its count of operations."""
    module = ir.Module()
    function = ir.Function(module, ir.FunctionType(ir.VoidType(), [ir.IntType(8).as_pointer()]), "spin")
    b = ir.IRBuilder(function.append_basic_block())
    emit = Emitter(b, bits, processor().vector_bits // bits)
    memory = b.bitcast(function.args[0], emit.type.as_pointer())
    factor, starts = b.load(memory, align=1), [emit.constant(float(k)) for k in range(CHAINS)]
    results = emit.repeat(
        I64(0), I64(TURNS), 1, starts, lambda _, *chains: [emit.fma(factor, factor, own) for own in chains]
    )
    for k, result in enumerate(results):
        b.store(result, b.gep(memory, [I64(k + 1)]), align=1)
    b.ret_void()
    engine, space = load(module), np.ones(1024, f"float{bits}")

    def call():
        ctypes.CFUNCTYPE(None, ctypes.c_void_p)(engine.get_function_address("spin"))(space.ctypes.data)

    return call, 2 * CHAINS * TURNS * emit.width


def bandwidth():
    """Bytes read and written each second, copying an array far larger than the caches."""
    source, target = np.ones((2, 2**25))
    return 2 * source.nbytes / best(lambda: np.copyto(target, source), rounds=3)[0]


def operations(scheme, flux="greenshields"):
    """Per cell and step: arithmetic and comparisons.

    Shared results count once. Shuffles, selections, signs, loads and stores do not count.
    """
    arithmetic = comparisons = 0
    for sweep in prepare(build_problem([0.1, 0.9], flux, scheme, boundary="periodic")).program.sweeps:
        graph = sweep.graph
        nodes = [graph.nodes[k] for k in Offsets(graph).always if graph.nodes[k].varies]
        arithmetic += sum(node.op in ARITHMETIC for node in nodes)
        comparisons += sum(node.op in COMPARISONS for node in nodes)
    return arithmetic, comparisons
