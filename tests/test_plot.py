"""Pictures show the data that they are given."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from PIL import Image
from support import jump

from conslaw import ShallowWater, Triangular, plot, solve, traffic


@pytest.fixture
def runs():
    yield [
        solve(jump(0.9, 0.1), "greenshields", name, cells=30, times=6)
        for name in ("godunov", "weno", "exact")
    ]
    plt.close("all")


def test_spacetime_has_time_across(runs, tmp_path):
    ax = plot.spacetime(runs[0], path=tmp_path / "a.png").axes[0]
    assert np.array_equal(ax.collections[0].get_array(), runs[0].u.values.T)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("t", "x")
    assert Image.open(tmp_path / "a.png").format == "PNG"


def test_profile_draws_the_nearest_saved_time(runs):
    lines = plot.profile(runs[:2], runs[2], t=0.22).axes[0].lines
    assert [line.get_label() for line in lines] == ["exact", "godunov", "weno"]
    assert np.array_equal(lines[2].get_ydata(), runs[1].u.values[2])


def test_animation_has_a_frame_for_each_time(runs, tmp_path):
    plot.animate(runs[0], runs[2], path=tmp_path / "a.gif")
    assert Image.open(tmp_path / "a.gif").n_frames == 6


def test_what_cannot_be_drawn(runs):
    with pytest.raises(ValueError, match=r"isel\(sample=0\)"):
        plot.spacetime(solve(np.zeros((2, 5)), "burgers"))
    with pytest.raises(ValueError, match="exact has no saved time 0.5"):
        plot.profile(runs[0], runs[2].isel(t=[0, 1]))
    with pytest.raises(ValueError, match="outside the saved times"):
        plot.profile(runs[0], t=2)


def drawn(figure, tmp_path):
    """The picture as SVG, in which plain text stays whole, and markup is set glyph by glyph."""
    with plt.rc_context({"svg.fonttype": "none"}):
        figure.savefig(tmp_path / "a.svg")
    return (tmp_path / "a.svg").read_text(encoding="utf-8")


@pytest.mark.parametrize("text", ["toll $5_$ x", "_a", r"$x^2$ \$"])
def test_users_text_is_shown_as_typed(runs, tmp_path, text):
    ds = runs[0].assign_attrs(flux=text, scheme=text)
    ds.u.attrs["units"], ds.x.attrs["long_name"], ds.t.attrs["long_name"] = text, text, text
    for figure, shown in ((plot.spacetime(ds), 5), (plot.profile({text: ds}), 3)):
        assert drawn(figure, tmp_path).count(text) == shown
    plot.animate({text: ds.isel(t=[0, 1])}, path=tmp_path / "a.gif")
    assert [label.get_text() for label in plt.gca().get_legend().get_texts()] == [text]


def test_a_legend_keeps_what_the_axes_held(runs):
    plt.plot([0, 1], label="$x$")
    labels = plot.profile({"_a": runs[0]}, ax=plt.gca()).axes[0].get_legend().get_texts()
    assert [(label.get_text(), label.get_parse_math()) for label in labels] == [("$x$", True), ("_a", False)]


def test_a_report_shows_the_names_of_days_as_typed(tmp_path):
    days = solve(
        np.linspace(10, 50, 6), Triangular(25, -5, 150), "godunov", domain=(0, 600), t_end=9, times=4
    )
    days = days.u.expand_dims(day=["toll $5_$ x"])
    figure = traffic.score(days, days).plot(tmp_path / "no suffix")
    assert Image.open(tmp_path / "no suffix").format == "PNG"
    assert drawn(figure, tmp_path).count("day toll $5_$ x") == 2


def test_a_system_gets_a_panel_for_each_variable(runs, tmp_path):
    ds = solve({"density": jump(1, 0.1), "velocity": 0, "pressure": jump(2, 1)}, "euler", "exact", times=3)
    names = ["density", "velocity", "pressure"]
    for ax, mesh, name in zip(plot.profile(ds, ds).axes, plot.spacetime(ds).axes, names, strict=False):
        assert ax.get_ylabel() == name and np.array_equal(ax.lines[1].get_ydata(), ds[name][-1])
        assert np.array_equal(mesh.collections[0].get_array(), ds[name].T)
    (alone,) = plot.profile(ds.energy, ds).axes
    assert np.array_equal(alone.lines[0].get_ydata(), ds.energy[-1])
    plot.animate(ds, path=tmp_path / "a.gif")
    assert [ax.get_ylabel() for ax in plt.gcf().axes] == names and Image.open(
        tmp_path / "a.gif"
    ).n_frames == 3
    with pytest.raises(ValueError, match="euler has no u"):
        plot.profile([runs[0], ds])


def test_water_over_a_bottom_is_drawn_as_its_surface(runs):
    ds = solve(
        {"depth": lambda x: 2 - x, "velocity": 0}, ShallowWater(bottom=lambda x: x), "godunov", times=2
    )
    ax = plot.profile(ds).axes[0]
    assert ax.get_ylabel() == "surface" and ax.lines[0].get_ydata() == pytest.approx(2)
