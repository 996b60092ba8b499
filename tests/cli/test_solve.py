"""`conslaw solve`, as a user runs it."""

import random
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr
from matplotlib.image import imread
from support import jump

import conslaw
import conslaw_learn
from conslaw.cli import main, options


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_the_example_writes_a_file_and_a_picture():
    done = subprocess.run(
        [sys.executable, "-m", "conslaw", "solve", "-o", "a.nc"], capture_output=True, text=True
    )
    assert done.returncode == 0 and not done.stderr
    assert float(done.stdout.split("MSE")[1].split()[0]) < 1e-4
    assert xr.load_dataset("a.nc").u.shape == (101, 200)
    assert imread("a.png").std() > 0.1


def test_pieces_parameters_and_settings():
    command = (
        "solve --pieces 0.02,0.12 --breaks 300 --domain -200 800 --flux triangular:v_max=30,w=-5,rho_max=0.15 "
        "--scheme WENO:order=3 --t-end 20 --times 5 --cells 50 --boundary flow=0.5 closed"
    )
    assert main(command.split()) == 0
    expected = conslaw.solve(
        conslaw.Piecewise([0.02, 0.12], [300]), conslaw.Triangular(30, -5, 0.15), conslaw.WENO(3),
        domain=(-200, 800), t_end=20, times=5, cells=50, boundary=(conslaw.Flow(0, 0.5), "closed"),
    )  # fmt: skip
    assert xr.load_dataset("solution.nc").identical(expected)


@pytest.mark.parametrize("name", ["learned", "nfvm_2_1"])
def test_learned_schemes_go_by_name(name):
    assert main(["solve", "--flux", "burgers", "--scheme", name, "--pieces", "1,0", "--times", "2"]) == 0
    scheme = name if name == "learned" else conslaw_learn.pretrained("burgers", name)
    assert xr.load_dataset("solution.nc").identical(conslaw.solve(jump(1, 0), "burgers", scheme, times=2))


def test_negative_lists():
    assert (
        main(["solve", "--flux", "burgers", "--pieces", "-1,1e-1", "--domain", "-1,1", "--times", "2"]) == 0
    )
    assert xr.load_dataset("solution.nc").u.values[0, [0, -1]].tolist() == [-1, 0.1]


@pytest.mark.parametrize(
    "text",
    [
        "0.1\n0.5\n0.3\n",
        "0.1, 0.5, 0.3",
        "\ufeffx;u\r\n1;0,1\r\n\r\n3;0,3\r\n2;0,5\r\n",
        "title\nU,X\n0.1,1\n0.5,2\n0.3,3",
    ],
)
def test_text_files(text, tmp_path):
    (tmp_path / "u.csv").write_text(text, encoding="utf-8")
    assert main(["solve", "u.csv", "--times", "2"]) == 0
    assert xr.load_dataset("solution.nc").u.values[0].tolist() == [0.1, 0.5, 0.3]


def test_binary_files():
    np.save("u.npy", [[0.1, 0.5, 0.3]] * 2)
    assert main(["solve", "u.npy", "-o", "a.nc", "--times", "3", "--plot", "a.gif"]) == 0
    assert main(["solve", "a.nc", "-o", "b.nc", "--times", "2"]) == 0
    assert np.array_equal(xr.load_dataset("b.nc").u[:, 0], xr.load_dataset("a.nc").u[:, -1])


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("--flux greenshield", "Did you mean 'greenshields'"),
        ("--flux greenshields:vmax=2", "Did you mean 'v_max'"),
        ("--flux greenshields:v_max=fast", "must be a number"),
        ("--flux burgers:v=1", "takes no parameters"),
        ("--scheme weno:order=4", "3 or 5"),
        ("--pieces 0.1 120", "units"),
        ("--pieces 0.1 nan", "NaN"),
        ("--breaks 0.5", "needs --pieces"),
        ("--domain 1", "two numbers"),
        ("--dt 1", "unstable"),
        ("missing.csv", "no file missing.csv"),
        ("solution.nc", "different files"),
        ("solution.nc -o other.nc", "cannot read initial data"),
        ("-o nowhere/a.nc", "does not exist"),
        ("--plot a.txt", "must end in"),
    ],
)
def test_errors_are_one_line_and_lose_nothing(command, message, tmp_path, capsys):
    (tmp_path / "solution.nc").write_text("earlier work")
    assert main(["solve", *command.split()]) == 1
    error = capsys.readouterr().err
    assert message in error and error.count("\n") == 1
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier work"]


def test_a_failed_write_leaves_the_earlier_file(tmp_path, monkeypatch):
    def fail(*_):
        raise KeyboardInterrupt

    (tmp_path / "solution.nc").write_text("earlier work")
    monkeypatch.setattr(xr.Dataset, "dump_to_store", fail)
    assert main(["solve"]) == 130
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier work"]


def test_fuzzed_options_give_an_object_or_a_clear_error(tmp_path):
    rng, accepted = random.Random(0), 0
    heads = ["triangular", "underwood", "advection", "weno", "muscl", "dg", "exact", "", "__import__('os')"]
    keys = ["w", "v_max", "rho_max", "speed", "order", "degree", "limiter", "flux", "name", "", "__class__"]
    values = ["3", "-2", "nan", "inf", "1e999", "mc", "", "0x1", "open('ran','w')", "=", "٣", "a.json", "\0"]
    for _ in range(1500):
        settings = [f"{rng.choice(keys)}={rng.choice(values)}" for _ in range(rng.randrange(3))]
        for parse in (options.parse_flux, options.parse_scheme):
            try:
                accepted += bool(parse(rng.choice(heads) + ":" + ",".join(settings)).describe()["name"])
            except (ValueError, TypeError, FileNotFoundError) as error:
                assert len(str(error)) > 15
    assert accepted > 100 and not list(tmp_path.iterdir())
