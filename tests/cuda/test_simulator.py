"""Numba chooses between a GPU and its simulator on import, so the simulator needs a process of its own."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

pytest.importorskip("numba_cuda", reason="needs the extra 'cuda'")


@pytest.mark.parametrize(
    "name", ["test_answers.py", "test_parts.py", "test_races.py", "../contract/test_combinations.py"]
)
def test_under_the_simulator(name):
    command = [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", Path(__file__).parent / name]
    env = os.environ | {"NUMBA_ENABLE_CUDASIM": "1"}
    result = subprocess.run(command, env=env, capture_output=True, text=True, timeout=1200)
    assert result.returncode == 0, result.stdout[-6000:] + result.stderr[-2000:]
    assert " passed" in result.stdout and " skipped" not in result.stdout, result.stdout
