"""Pictures show the data that they are given."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from PIL import Image
from support import jump

from conslaw import plot, solve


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
