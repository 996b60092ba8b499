"""The manual's code runs, its links lead somewhere, and the examples give the answers of theory."""

import importlib.util
import os
import re
import runpy
import shlex
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest

import conslaw.cli
import conslaw_learn.cli

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.rglob("*.md"))]
FENCE = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
EXTRAS = {"learn": "torch", "dask": "dask", "cuda": "numba_cuda"}
COMMANDS = {"conslaw": conslaw.cli, "conslaw-learn": conslaw_learn.cli}


def blocks(page, language):
    """The page's code, padded so that a traceback gives the page's own line numbers."""
    text = page.read_text(encoding="utf-8")
    found = (match for match in FENCE.finditer(text) if match[1] == language)
    return ["\n" * text.count("\n", 0, match.start(2)) + match[2] for match in found]


def prose(page):
    return FENCE.sub("", page.read_text(encoding="utf-8"))


def commands(page):
    lines = "\n".join(blocks(page, "sh")).replace("\\\n", " ").replace("&&", "\n").splitlines()
    split = (shlex.split(line, comments=True) for line in lines)
    return [words for words in split if words and words[0] in COMMANDS]


def over(pages):
    return pytest.mark.parametrize("page", list(pages), ids=lambda page: page.relative_to(ROOT).as_posix())


def skip_if_an_extra_is_missing(error):
    for extra, module in EXTRAS.items():
        blamed = f".[{extra}]" in str(error) or getattr(error, "name", None) == module
        if blamed and importlib.util.find_spec(module) is None:
            pytest.skip(f"the rest needs the extra {extra!r}")


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    plt.close("all")


@over(page for page in PAGES if blocks(page, "python"))
def test_python_blocks_run(page):
    names = {"__name__": "__main__"}
    try:
        for block in blocks(page, "python"):
            exec(compile(block, page, "exec"), names)
    except (ImportError, ValueError) as error:
        skip_if_an_extra_is_missing(error)
        raise
    if page.name == "gallery.md" or page.parent.name == "tutorials":  # their pictures come from their code
        assert {target.name for target, _ in links(page) if target.suffix == ".png"} <= set(os.listdir())


@over(page for page in PAGES if commands(page))
def test_commands_parse(page, monkeypatch):
    """Most need the reader's own files, or minutes of training, so they stop after their arguments."""
    for module in COMMANDS.values():
        monkeypatch.setattr(module, "report_errors", lambda program, job: program)
    for program, *arguments in commands(page):
        if not {"--help", "--version"} & set(arguments):
            assert COMMANDS[program].main(arguments) == program


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def links(page):
    targets = re.findall(r"\]\(([^)\s]+)\)", re.sub(r"`[^`]*`", "", prose(page)))
    parts = (target.partition("#") for target in targets if "://" not in target)
    return [((page.parent / name).resolve() if name else page, anchor) for name, _, anchor in parts]


@over(PAGES)
def test_links_pictures_and_named_files_exist(page):
    text = page.read_text(encoding="utf-8")
    named = re.findall(r"(?<![\w/.])(?:examples|benchmarks|tests|docs)/[\w/]+\.\w+", text)
    missing = [name for name in named if not (ROOT / name).exists()]
    for target, anchor in links(page):
        if not target.exists() or (anchor and anchor not in anchors(target)):
            missing.append(f"{target.name}#{anchor}".rstrip("#"))
    assert not missing


def test_the_readme_leads_to_every_page():
    listed = {target for page in (PAGES[0], DOCS / "index.md") for target, _ in links(page)}
    assert not set(PAGES[1:]) - listed - {DOCS / "index.md"}


@pytest.fixture
def example(monkeypatch):
    def run(name, *arguments):
        monkeypatch.setattr(sys, "argv", [name, *arguments])
        return runpy.run_path(str(ROOT / "examples" / name), run_name="__main__")

    return run


@pytest.mark.parametrize("job", ["orders", "own_flux", "own_scheme"])
def test_a_teachers_job_takes_under_30_lines(job):
    assert len((ROOT / "examples" / f"teacher_{job}.py").read_text().splitlines()) < 30


def test_teacher_finds_the_orders(example, capsys):
    example("teacher_orders.py")
    found = {line.split()[0]: float(line.split()[-1]) for line in capsys.readouterr().out.splitlines()}
    first = dict.fromkeys(["lax_friedrichs", "rusanov", "engquist_osher", "godunov"], 1)
    assert found == pytest.approx(first | {"muscl": 2, "eno": 3, "dg": 3, "weno": 5}, abs=0.25)
    assert Path("orders.png").exists()


def test_teacher_adds_a_flux(example):
    names = example("teacher_own_flux.py")
    # The tangent from u = 1 touches u^3 at -1/2. So a shock moves at 3/4, and a fan has x / t = 3 u^2.
    x = names["exact"].x.values
    truth = np.where(x < 0.75, 1, -np.sqrt(np.clip(x / 3, 0, 1)))
    assert np.abs(names["exact"].u[-1] - truth).max() < 1e-4
    errors = [np.abs(result.u[-1] - truth).mean() for result in names["results"]]
    assert errors[2] < errors[1] < errors[0] < 0.1


def test_teacher_adds_a_scheme(example):
    free, limited = example("teacher_own_scheme.py")["results"]
    assert free.u.max() > 1.1 and limited.u.max() == 1
    for result in free, limited:
        assert np.abs(result.u[-1] - (result.x < 0.5)).mean() < 0.03  # the shock moves at 1/2


def test_engineer_prices_a_closure(example, capsys):
    flux = example("engineer.py")["fit"].flux
    assert (flux.v_max, flux.w, flux.rho_max) == pytest.approx((30, -5, 140), rel=0.02)
    # A queue grows for a third of an hour at 5400 - 2 q veh/h, and drains at 3 q - 5400.
    q = 3.6 * flux.capacity
    queue = (5400 - 2 * q) / 3
    delay = float(re.search(r"extra delay: (\S+)", capsys.readouterr().out)[1])
    assert delay == pytest.approx(queue * (1 / 3 + queue / (3 * q - 5400)) / 2, rel=0.01)


def test_researcher_trains_and_compares(example):
    pytest.importorskip("torch", reason="needs the extra 'learn'")
    names = example("researcher.py")
    godunov = conslaw_learn.evaluate(["godunov"], names["flux"], samples=20, protocol="own")
    assert names["errors"].mse.mean("sample").max() < godunov.mse.mean() / 2


@pytest.mark.parametrize(("name", "most"), [("recover_flux.py", 0.06), ("recover_initial_data.py", 0.005)])
def test_gradients_solve_an_inverse_problem(example, name, most):
    pytest.importorskip("torch", reason="needs the extra 'learn'")
    assert example(name)["error"] < most


def test_a_network_learns_a_flux_for_shallow_water(example):
    pytest.importorskip("torch", reason="needs the extra 'learn'")
    errors = example("water_network.py", "40")["errors"]
    assert errors["network"][0] < errors["muscl"][0] < errors["godunov"][0] / 2
