"""Compile the kernels as for a GPU, which needs NVIDIA's compiler but no device.

A stand-in for the device compiles and checks each launch. As the fixture `dry`, it runs nothing. As `native`,
it runs the LLVM that Numba made for the GPU on this processor, one thread to a block: unlike the simulator,
that has Numba's types, and is quick enough for grids that outgrow a real block.
"""

import ctypes
import functools
import re
import types
from typing import NamedTuple

import llvmlite.binding as llvm
import numpy as np
import pytest
from support import DEFAULTS, over

import conslaw
import conslaw_learn
from conslaw import Flow, Value
from conslaw.backends import cuda as backend

pytest.importorskip("numba_cuda", reason="needs the extra 'cuda'")

from cuda.core import Linker, LinkerOptions, ObjectCode  # noqa: E402
from numba import cuda  # noqa: E402
from numba.cuda import dispatcher  # noqa: E402
from numba.cuda.cudadrv import nvvm  # noqa: E402
from numba.cuda.typing.typeof import typeof  # noqa: E402

from conslaw.backends.cuda.hardware import Hardware  # noqa: E402

# NVIDIA's limits for every compute capability from 7.5, the oldest that CUDA 13 takes: the CUDA C++
# Programming Guide, "Technical Specifications per Compute Capability". More shared memory needs an opt-in.
CAPABILITY = (7, 5)
THREADS, BLOCKS, SHARED_BYTES, BLOCK_REGISTERS, PARAMETER_BYTES = 1024, 2**31 - 1, 48 << 10, 65536, 4096

DTYPES = over("dtype", ["float64", "float32"])
GIVEN = (Value([0.0, 0.01], [0.1, 0.5]), Flow([0.0, 0.007], [0.2, 0.0]))


class Compiled(NamedTuple):
    ptx: str
    modules: tuple[str, ...]


@functools.cache
def compiled(kernel, signature):
    modules, compile_ir = [], nvvm.compile_ir
    with pytest.MonkeyPatch.context() as patch:
        # Numba asks the device for its capability even to compile the functions that a kernel calls.
        patch.setattr(
            dispatcher, "get_current_device", lambda: types.SimpleNamespace(compute_capability=CAPABILITY)
        )
        patch.setattr(
            nvvm, "compile_ir", lambda given, **how: modules.extend(given) or compile_ir(given, **how)
        )
        bounds = kernel.targetoptions["launch_bounds"]
        ptx, _ = cuda.compile_ptx(kernel.py_func, signature, cc=CAPABILITY, launch_bounds=bounds)
    return Compiled(ptx, tuple(modules))


@functools.cache
def on_this_processor(code):
    """Give the LLVM this processor's names for what it takes from the GPU's, and compile it."""
    parts = []
    for text in code.modules:
        text = re.sub(r"(?m)^(target |!nvvm).*$", "", text)
        text = re.sub(r"call i32 asm [^\n]*dynamic_smem_size[^\n]*", "add i32 0, 0", text)
        text = re.sub(
            r"(?m)external addrspace\(3\) global \[0 x (\w+)\]",
            r"addrspace(3) global [12288 x \1] undef",
            text,
        )
        text = re.sub(r"\[0 x (float|double)\]", r"[12288 x \1]", text)
        text = re.sub(r'call i32 @"llvm.nvvm.read.ptx.sreg.\w+.[yz]"\(\)', "add i32 0, 0", text)
        text = re.sub(r"llvm\.nvvm\.(read\.ptx\.sreg\.)?", "gpu.", text)
        parts.append(re.sub(r"__nv_(?![fd]mul_rn)", "", text))
    module = llvm.parse_assembly("""
        @block = global i32 0
        define i32 @gpu.ctaid.x() { %b = load i32, ptr @block  ret i32 %b }
        define i32 @gpu.tid.x() { ret i32 0 }
        define i32 @gpu.ntid.x() { ret i32 1 }
        define void @gpu.barrier0() { ret void }
        define float @__nv_fmul_rn(float %a, float %b) { %c = fmul float %a, %b  ret float %c }
        define double @__nv_dmul_rn(double %a, double %b) { %c = fmul double %a, %b  ret double %c }
    """)
    for text in parts:
        module.link_in(llvm.parse_assembly(text.replace("linkonce_odr", "weak_odr")))
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    machine = llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(opt=0, jit=True)
    engine = llvm.create_mcjit_compiler(module, machine)
    engine.finalize_object()
    entry = engine.get_function_address(re.search(r"\.entry (\w+)", code.ptx)[1])
    return (
        ctypes.CFUNCTYPE(None)(entry),
        ctypes.c_int32.from_address(engine.get_global_value_address("block")),
        engine,
    )


class StandIn(Hardware):
    running = False

    def wait(self):
        pass

    def room(self):
        return 8e9

    def empty(self, size, dtype):
        return np.zeros(max(size, 1), dtype)

    def upload(self, array, dtype=None):
        return np.array(array, dtype, order="C").reshape(-1)

    def download(self, array, target):
        target[...] = array[: target.size].reshape(target.shape)
        return target

    def launch(self, kernel, blocks, threads, shared, numbers, arrays):
        numbers = tuple(map(int, numbers))
        code = compiled(kernel, (typeof(numbers), typeof(arrays)))
        self.kernels.add(code)
        self.launches.append((blocks, threads, shared))
        assert 1 <= blocks <= BLOCKS and shared <= SHARED_BYTES
        assert threads % 32 == 0 and 0 < threads <= int(re.search(r"\.maxntid (\d+)", code.ptx)[1]) <= THREADS
        if self.running:
            function, block, _ = on_this_processor(code)
            fields = [(0, 0, a.size, a.itemsize, a.ctypes.data, a.size, a.itemsize) for a in arrays]
            for block.value in range(blocks if shared else blocks * threads):  # noqa: B020
                function(*map(ctypes.c_int64, (*numbers, *(field for array in fields for field in array))))


STAND_IN = StandIn()


@pytest.fixture
def dry(monkeypatch):
    STAND_IN.kernels, STAND_IN.launches, STAND_IN.running = set(), [], False
    monkeypatch.setattr(backend, "find_device", lambda: STAND_IN)
    return STAND_IN


@pytest.fixture
def native(dry):
    dry.running = True
    return dry


def check_ptx(dry, dtype, kernels=1):
    assert len(dry.kernels) == kernels
    for ptx, _ in dry.kernels:
        assert ".extern .func" not in ptx, "a function is called, but not linked"
        assert (".f64" in ptx) == (dtype == "float64")
        assert 8 * ptx[ptx.index(".entry") : ptx.index(".maxntid")].count(".param") <= PARAMETER_BYTES
        assert not re.search(r"^\s*\.shared", ptx, re.MULTILINE), "only the launch sets the shared memory"


@DTYPES
@over("scheme", DEFAULTS)
def test_every_scheme_compiles(dry, rough, scheme, dtype):
    conslaw.solve(rough(3, 200), "greenshields", scheme, boundary=GIVEN, dtype=dtype, backend="cuda")
    check_ptx(dry, dtype)
    assert [blocks for blocks, _, _ in dry.launches] == [3], "a block for each problem, and one launch"
    (code,) = dry.kernels
    assert "ld.shared" in code.ptx and "bar.sync" in code.ptx


@pytest.mark.parametrize(
    ("flux", "scheme"),
    [
        ("greenberg", conslaw.DG(3)),
        ("underwood", conslaw.MUSCL("van_albada")),
        ("buckley_leverett", conslaw.WENO(3, "js")),
        (
            lambda u: (
                np.sin(u)
                - np.cos(u)
                + np.tanh(u)
                + np.arctan(u)
                + np.arcsin(u / 2)
                + np.log1p(u)
                + np.expm1(u)
                + u**1.7
            ),
            "eo",
        ),
    ],
    ids=["greenberg", "underwood", "buckley_leverett", "function"],
)
def test_other_fluxes_compile_without_float64(dry, rough, flux, scheme):
    conslaw.solve(rough(200), flux, scheme, boundary="periodic", dtype="float32", backend="cuda")
    check_ptx(dry, "float32")


@DTYPES
def test_a_model_compiles(dry, rough, dtype):
    model = conslaw_learn.pretrained("greenshields", "nfvm_4_5")
    conslaw.solve(rough(200), "greenshields", model, boundary=GIVEN, dtype=dtype, backend="cuda")
    check_ptx(dry, dtype)


def test_a_wide_network_compiles(dry, rough, network):
    conslaw.solve(rough(200), "greenshields", network((70, 70)), dtype="float32", backend="cuda")
    check_ptx(dry, "float32")


def test_the_ptx_assembles_within_the_registers_of_a_block(dry, rough):
    conslaw.solve(rough(200), "greenshields", "dg", boundary=GIVEN, backend="cuda")
    ((ptx, _),) = dry.kernels
    options = LinkerOptions(arch="sm_{}{}".format(*CAPABILITY), ptxas_options=["-v"], verbose=True)
    linker = Linker(ObjectCode.from_ptx(ptx.encode()), options=options)
    linker.link("cubin")
    assert 2 * dry.threads * int(re.search(r"(\d+) registers", linker.get_info_log())[1]) <= BLOCK_REGISTERS


@pytest.mark.parametrize("shape", [(1,), (250,), (3100,), (6200,), (2_000_000,), (50_000, 8)], ids=str)
@DTYPES
@over("scheme", ["godunov", "dg"])
def test_launches_keep_to_the_limits(dry, scheme, shape, dtype):
    u0, cells = np.full(shape, 0.3), shape[-1]
    conslaw.solve(
        u0, "greenshields", scheme, boundary=GIVEN, t_end=3 / cells, times=1, dtype=dtype, backend="cuda"
    )
    assert sum(blocks for blocks, _, _ in dry.launches) >= u0.size / cells * -(-cells // (SHARED_BYTES // 8))


@pytest.mark.filterwarnings("ignore:the scheme Hoarder is unstable")
def test_a_scheme_too_large_for_shared_memory_spills_its_tiles(native, agree, rough):
    class Hoarder(conslaw.Scheme):
        bounded = False  # its flux is nonsense

        def start(self, u, step):
            return (u,) * 40

        def advance(self, state, step):
            flux = step.flux.value(conslaw.ops.shift(state[-1], -30))
            return (step.update(state[0], flux), *state[:-1]), flux

    agree(rough(2, 1500), "advection", Hoarder(), times=2, t_end=0.003)
    assert all(blocks > 2 and shared < 1000 for blocks, _, shared in native.launches)


@pytest.mark.parametrize(
    ("scheme", "cells", "dtype"),
    [("godunov", 7000, "float32"), ("weno", 1500, "float64"), ("dg", 900, "float32")],
)
def test_the_compiled_kernel_spreads_a_large_grid(native, agree, rough, scheme, cells, dtype):
    steps = 200 if scheme == "godunov" else 6
    agree(rough(2, cells), "greenshields", scheme, boundary=GIVEN, t_end=steps / cells, times=4, dtype=dtype)
    assert len(native.launches) > 1 and native.launches[0][0] > 2


def test_profiles_and_smooth_ends_on_tiles(native, match_arrays, rough):
    speeds = conslaw.Piecewise([[1.0, 0.5, 0.8], [0.6, 1.0, 0.3]], [0.3, 0.7])
    boundary = Value([0.0, 0.01], [0.1, 0.5], interpolate=True), 0.3
    flux = conslaw.Greenshields(v_max=speeds)
    match_arrays(rough(2, 1500), flux, "muscl", boundary=boundary, times=3, t_end=0.003)
    assert native.launches[0][0] > 2


def test_viscosity_with_planned_steps_needs_no_float64(native, match_arrays, rough):
    settings = {"viscosity": 0.01, "boundary": "periodic", "times": 3, "t_end": 0.02, "dtype": "float32"}
    assert not match_arrays(rough(2, 90), "burgers", "godunov", **settings).pace
    check_ptx(native, "float32")


def test_the_compiled_kernel_follows_a_grid_in_global_memory(native, match_arrays, rough):
    settings = {"source": -0.02, "viscosity": 1e-3, "boundary": GIVEN, "times": 3, "t_end": 0.002}
    assert match_arrays(rough(2, 2000), "greenshields", "godunov", **settings).pace
    check_ptx(native, "float64")
    assert all(blocks == 2 and shared < 1000 for blocks, _, shared in native.launches)


@pytest.mark.parametrize(
    ("equations", "scheme", "cells", "dtype"),
    [
        ("euler", "muscl", 2000, "float64"),
        ("shallow_water", "eno", 60, "float32"),
        ("arz", "godunov", 60, "float64"),
    ],
)
def test_the_compiled_kernel_on_systems(native, match_arrays, rough, equations, scheme, cells, dtype):
    names = conslaw.equations.NAMED_SYSTEMS[equations].names
    u0 = dict(zip(names, rough(len(names), 2, cells), strict=True))
    flux = conslaw.ShallowWater(1, 0.1 * rough(cells), 0.03) if equations == "shallow_water" else equations
    boundary = "closed", dict.fromkeys(names, 0.5)
    match_arrays(u0, flux, scheme, boundary=boundary, times=3, t_end=2 / cells, dtype=dtype)
    check_ptx(native, "float64")  # the clock of steps that follow the solution


def test_the_compiled_kernel_on_a_road(native, busy_road):
    ours, theirs = (busy_road("muscl", backend, 1600) for backend in ("cuda", "cpu"))
    np.testing.assert_allclose(ours.u, theirs.u, atol=1e-12)
    assert native.launches[0][0] > 1


@pytest.mark.parametrize(("dtype", "tolerance"), [("float64", 1e-12), ("float32", 1e-4)])
def test_lax_hopf_compiles_and_runs(native, agree, rough, dtype, tolerance):
    u0, settings = (
        conslaw.Piecewise(rough(30, 10), np.arange(1, 10) / 10),
        {"dtype": dtype, "tolerance": tolerance},
    )
    agree(u0, "greenshields", "lax_hopf", boundary=GIVEN, times=11, **settings)
    agree(u0, "greenshields", "lax_hopf", boundary="periodic", times=11, t_end=3.0, **settings)
    check_ptx(native, dtype, kernels=3)
