"""The cache of machine code saves a compilation when it can, and costs no more than one when it cannot."""

import importlib.util
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import conslaw
from conslaw.backends.cpu import cache, jit

SOURCE = "def scale(arrays, count):\n    for i in range(count):\n        arrays[1][i] = {} * arrays[0][i]\n"


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    return tmp_path / "cache"


@pytest.fixture
def compilations(tmp_path, folder, monkeypatch):
    """Runs a new kernel that multiplies by `factor`, and returns how often that took a compilation."""
    count, write = [], cache.Entry.write
    monkeypatch.setattr(cache.Entry, "write", lambda *entry: count.append(write(*entry)))
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def run(factor=2, dtype=float):
        (tmp_path / "scaling.py").write_text(SOURCE.format(factor))
        spec = importlib.util.spec_from_file_location("scaling", tmp_path / "scaling.py")
        module = importlib.util.module_from_spec(spec)
        monkeypatch.setitem(sys.modules, "scaling", module)
        spec.loader.exec_module(module)
        count.clear()
        arrays = np.arange(3, dtype=dtype), np.zeros(3, dtype)
        jit.Kernel(module.scale, "test")(arrays, 3)
        assert arrays[1].tolist() == [0, factor, 2 * factor]
        return len(count)

    return run


def test_a_kernel_is_compiled_once_for_each_source_and_signature(compilations, monkeypatch):
    monkeypatch.setattr(cache, "_FILES", 2**64)
    cases = [(2, "f8"), (3, "f8"), (2, "f4")]
    assert [compilations(*case) for case in 2 * cases] == [1, 1, 1, 0, 0, 0]


def test_kernels_that_share_a_file_never_get_each_others_code(compilations, folder, monkeypatch):
    monkeypatch.setattr(cache, "_FILES", 1)
    assert [compilations(factor) for factor in (2, 3, 3, 2)] == [1, 1, 0, 1]
    assert len(list(folder.iterdir())) == 1


DAMAGE = {
    "empty": lambda content: b"",
    "cut_short": lambda content: content[:-100],
    "one_bit": lambda content: content[:299] + bytes([content[299] ^ 1]) + content[300:],
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_entry_is_replaced(compilations, folder, damage):
    compilations()
    (entry,) = folder.iterdir()
    entry.write_bytes(DAMAGE[damage](entry.read_bytes()))
    assert [compilations(), compilations()] == [1, 0]


def test_a_folder_that_cannot_be_made(compilations, folder):
    folder.write_text("in the way")
    assert [compilations(), compilations()] == [1, 1]


def test_a_full_disk_leaves_nothing_behind(compilations, folder):
    resource = pytest.importorskip("resource", reason="this system cannot limit the size of files")
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (256, before[1]))
    try:
        assert compilations() == 1
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
    assert not list(folder.iterdir())
    assert [compilations(), compilations()] == [1, 0]


def test_a_kernel_gets_every_kind_of_argument(folder):
    def describe(given, out):
        (scale, flag), (array,) = given
        out[0], out[1], out[2], out[3] = scale * array[1, 2], flag, array.size, array.shape[0]
        return array.strides[1]

    array, out = np.arange(24, dtype=np.int32).reshape(4, 6)[::2, ::2], np.zeros(4, np.float32)
    assert jit.Kernel(describe, "test")(((0.5, True), jit.pack((array,))), out) == 8
    assert out.tolist() == [8, 1, 6, 2]


def test_a_kernel_that_raises_says_so(folder):
    def refuse(step):
        return len(range(0, 6, step))

    kernel = jit.Kernel(refuse, "test")
    assert kernel(2) == 3
    with pytest.raises(RuntimeError, match="refuse"):
        kernel(0)


def test_a_second_process_needs_no_numba_and_the_package_stays_clean():
    """It runs the loops for planned steps, for those that follow the solution, and of both exact solvers."""
    solve = (
        "import conslaw\n"
        "for flux in 'burgers', 'buckley_leverett':\n"
        "    conslaw.solve([0.1, 0.9, 0.3], flux, 'exact', boundary=(0.2, 0.4))\n"
        "for source in None, 1.0:\n"
        "    conslaw.solve([0.1, 0.9], 'burgers', 'godunov', source=source)\n"
    )
    exec(solve)
    subprocess.run([sys.executable, "-c", "import sys; sys.modules['numba'] = None\n" + solve], check=True)
    assert not list(Path(conslaw.__file__).parent.rglob("*.kernel"))
