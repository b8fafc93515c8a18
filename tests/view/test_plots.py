import sys

import numpy as np
import pytest
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure

import spatialda as sda
from spatialda.view.layers import BARE_LAND, SEA
from tests.viewing import SCRIPT, rewritten


@pytest.fixture
def ax():
    return Figure().subplots()


def value_at(ax, x, y):
    image = ax.images[-1]
    (left, right, bottom, top), (rows, columns) = image.get_extent(), image.get_array().shape
    return image.get_array()[int((top - y) / (top - bottom) * rows), int((x - left) / (right - left) * columns)]


def colour_at(ax, x, y):
    from matplotlib.backends.backend_agg import FigureCanvasAgg

    (canvas := FigureCanvasAgg(ax.figure)).draw()
    across, up = ax.transData.transform((x, y)).astype(int)
    return np.asarray(canvas.buffer_rgba())[-up, across, :3] / 255


def test_a_map_puts_each_value_at_its_coordinates(mountain_run, projected_run):
    for run in (mountain_run, projected_run):
        ax, swe = run.plot.map("2016-12-01", ax=Figure().subplots()), run.maps.swe.sel(time="2016-12-01")
        cell = swe[1, 5]
        assert value_at(ax, *(float(cell[dim]) for dim in swe.dims[::-1])) == cell


def test_the_difference_is_the_analysis_minus_the_open_loop(mountain_run, ax):
    cell = mountain_run.maps.sel(time="2016-12-01").isel(lat=6, lon=2)
    mountain_run.plot.map("2016-12-01", "swe_difference", ax=ax)
    assert value_at(ax, float(cell.lon), float(cell.lat)) == cell.swe - cell.swe_open_loop != 0


def test_a_hemisphere_is_drawn_around_its_pole_with_greenwich_below(polar_run, ax):
    polar_run.plot.map("2016-12-01", ax=ax)
    reach, swe = 2 * 6371e3 * np.sin(np.radians(90 - 55) / 2), polar_run.maps.swe.sel(time="2016-12-01", lat=55)
    for lon in (105, 195, 345):
        assert value_at(ax, reach * np.sin(np.radians(lon)), -reach * np.cos(np.radians(lon))) == swe.sel(lon=lon)
    np.testing.assert_allclose(colour_at(ax, reach * 0.5, -reach * 0.87), to_rgb(SEA), atol=0.01)


def test_snow_free_land_is_not_drawn_as_sea(mountain_run, tmp_path, ax):
    rewritten(mountain_run, tmp_path, "swe", 0 * mountain_run.maps.swe.values).plot.map("2016-12-01", ax=ax)
    np.testing.assert_allclose(
        [colour_at(ax, 7.4, 45.4), colour_at(ax, 8.4, 45.4)], [to_rgb(SEA), to_rgb(BARE_LAND)], atol=0.01
    )


def test_one_days_map_reads_only_that_days_chunks(mountain_run, chunks_read, ax):
    mountain_run.plot.map("2016-12-10", ax=ax)
    assert {key.rsplit("/c/")[0] for key in chunks_read} == {"swe", "stations/swe_status"}
    assert all("/c/1/" in key for key in chunks_read)
    assert len(chunks_read) == len(set(chunks_read))


def test_a_fan_chart_shows_a_rejected_spike_without_losing_its_scale(mountain_run, ax, tmp_path):
    lines = {line.get_label(): line.get_ydata() for line in mountain_run.plot.station(SCRIPT, ax=ax).lines}
    np.testing.assert_array_equal(lines["analysis"], mountain_run.stations.swe.sel(station=SCRIPT))
    assert np.flatnonzero(np.isfinite(lines["rejected"])).tolist() == [10]
    assert ax.get_ylim()[1] < 1000
    ax.figure.savefig(tmp_path / "the name is not read as mathematics.png")


def test_neighbour_correlation_draws_a_point_for_each_checkpoint(mountain_run, ax):
    assert len(mountain_run.plot.neighbour_correlation(ax=ax).lines[0].get_xdata()) == len(mountain_run.checkpoints)


@pytest.mark.parametrize(
    ("name", "draw", "words"),
    [
        ("mountain_run", lambda plot: plot.map("2017-04-01"), "It has 2016-11-01 to 2016-12-15"),
        ("mountain_run", lambda plot: plot.map(variable="swe_sprad"), 'Did you mean "swe_spread"'),
        ("mountain_run", lambda plot: plot.station("a2"), 'no station "a2". It has: A2, '),
        ("site_run", lambda plot: plot.map(), "no maps.*the stations A0"),
        ("polar_run", lambda plot: plot.innovations(), "It used: none"),
    ],
)
def test_asking_for_what_is_not_there_lists_what_is(request, name, draw, words):
    with pytest.raises(sda.InputError, match=words):
        draw(request.getfixturevalue(name).plot)


def test_the_summary_keeps_a_title_as_text_and_reads_no_chunk(mountain_run, chunks_read):
    page = mountain_run._repr_html_()
    assert "&lt;script&gt;" in page and "<script>" not in page
    assert "2016-11-01 to 2016-12-15" in page
    assert chunks_read == []


def test_the_explorer_says_how_to_install_its_extra(mountain_run, monkeypatch):
    monkeypatch.delitem(sys.modules, "spatialda.view.explorer", raising=False)
    monkeypatch.setitem(sys.modules, "anywidget", None)
    with pytest.raises(sda.InputError, match=r"spatialda\[jupyter\]"):
        mountain_run.explore()
