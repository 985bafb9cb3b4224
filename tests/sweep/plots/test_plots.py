import io
from functools import partial

import numpy as np
import pytest
from matplotlib import cycler, rc_context
from matplotlib.figure import Figure

from support.kinds import Wide
from support.synthetic import ELEVEN_FILTERS, curve, dataset, gaussians, messy, on, two_models
from sweep import plots
from sweep.analysis.drivers import Table
from sweep.analysis.regions import Condition, covered
from sweep.outcomes import Status
from sweep.plots.findings import Explanation, failure_region

pytestmark = pytest.mark.filterwarnings("error")

PLOTS = {name: getattr(plots, name) for name in plots.__all__ if "claim" not in name}
PLOTS["share_against_grid"] = partial(plots.share_against_grid, accuracy=1e-8)
every_plot = pytest.mark.parametrize("name", PLOTS)


def drawn(figure):
    figure.savefig(io.BytesIO(), format="png", dpi=40)
    return figure


def lines(figure, label):
    return [line for ax in figure.axes for line in ax.lines if line.get_label().startswith(label)]


@pytest.fixture(scope="module")
def large():
    return messy(processes=two_models(50), filter=ELEVEN_FILTERS, further={"strike": [1.0, 1.1]})


@pytest.mark.slow
@every_plot
def test_a_large_study_stays_legible(name, large):
    figure = drawn(PLOTS[name](large))
    (legend,) = figure.legends
    assert len(figure.axes) <= 4
    assert len(legend.get_texts()) <= 9
    box = legend.get_window_extent()
    assert 0 <= box.x0 < box.x1 <= figure.bbox.x1
    assert "strike = 1.0" in figure.get_suptitle()


@pytest.mark.slow
@every_plot
def test_a_run_that_has_not_started(name):
    ds = messy(processes=gaussians(2), N=4)
    ds["status"][...] = Status.PENDING
    for ax in drawn(PLOTS[name](ds)).axes:
        assert not any(np.nansum(line.get_ydata()) for line in ax.lines)


@pytest.mark.slow
def test_a_method_keeps_its_colour(large):
    colours = {}
    for figure in (
        plots.error_against_grid(large),
        plots.error_against_time(large.sel({"method": "FGM", "filter": "exp(8)"})),
        plots.error_against_filter(large, "epsilon"),
    ):
        for line in lines(figure, "F"):
            colours.setdefault(line.get_label().split()[0], set()).add(line.get_color())
    assert [len(used) for used in colours.values()] == [1] * 6
    assert len(set.union(*colours.values())) == 6


@pytest.mark.slow
def test_an_unresolved_error_is_drawn_at_its_bound_and_off_the_curve():
    ds = curve([1e-4, 1e-8, 1e-17, 1e-3, np.nan], status=on("M", [1, 1, 1, 0, 3]))
    figure = drawn(plots.error_against_grid(ds))
    (known,), (hidden,), (failed,) = (lines(figure, key) for key in ("FL", "unresolved", "failed"))
    np.testing.assert_equal(known.get_ydata(), [1e-4, 1e-8, np.nan, np.nan, np.nan])
    assert hidden.get_xydata().tolist() == [[256, 1e-14]]
    assert failed.get_xdata().tolist() == [1024]


@pytest.mark.slow
def test_errors_at_the_ends_of_the_floats_can_be_drawn():
    figure = drawn(plots.error_against_grid(curve([1e300, 1e-3, 0.0], floor=5e-324)))
    assert lines(figure, "unresolved")[0].get_xydata().tolist() == [[256, 1e-20]]


def test_times_are_in_milliseconds():
    (line,) = lines(plots.error_against_time(curve([1e-4, 1e-8])), "FL")
    assert line.get_xydata().tolist() == [[1000, 1e-4], [2000, 1e-8]]


def test_the_most_accurate_filter_of_a_kind_leads():
    ds = dataset(on("filter", [1e-3, 1e-9, 1e-5]), filter=["exp(4)", "exp(8)", "exp(12)"])
    assert [line.get_label() for line in lines(plots.error_against_grid(ds), "F")] == [
        "FL-E exp(8)"
    ]


def test_parameters_are_drawn_against_their_own_errors():
    ds = dataset(lambda ds: ds["gaussian_sigma"] ** 8, processes=gaussians(5))
    (line,) = lines(plots.error_against_parameters(ds), "FL")
    np.testing.assert_allclose(line.get_ydata(), line.get_xdata() ** 8)


@pytest.mark.slow
def test_a_label_is_not_read_as_mathematics():
    ds = dataset(processes={r"$\nonsense{$": gaussians(1)["g0"]})
    assert "nonsense" in drawn(plots.error_against_grid(ds)).axes[0].get_title()


@pytest.mark.slow
def test_a_notebook_can_show_a_figure():
    assert plots.error_against_grid(dataset())._repr_png_().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("error_against_filter", "no filters have 'order'"),
        ("error_against_parameters", "no parameter varies"),
        ("iterations_against_tolerance", "no method of the dataset iterates"),
    ],
)
def test_a_missing_axis_is_named(name, message):
    with pytest.raises(ValueError, match=message):
        PLOTS[name](dataset())


@pytest.mark.slow
def test_every_method_has_a_look_of_its_own_and_one_curve_for_each_scheme():
    many = [type(f"Mine{at}", (Wide,), {}) for at in range(8)]
    ds = dataset(method=["FL", "FGM", "Galerkin", *many], filter=["none", "exp(8)"])
    curves = [
        line for line in plots.error_against_grid(ds).axes[0].lines if " " not in line.get_label()
    ]
    assert [line.get_label() for line in curves] == ds["method"].values.tolist()
    assert len({line.get_color() for line in curves}) == 11
    assert len({line.get_marker() for line in curves}) == 11
    (alone,) = plots.error_against_grid(ds.sel(pricer="Mine7")).axes[0].lines
    assert alone.get_color() == curves[-1].get_color()


def test_a_curve_passes_over_the_sizes_that_were_not_run():
    ds = curve([1e-4, 1.0, 1e-8], status=on("M", [1, 0, 1]))
    (line,) = lines(plots.error_against_grid(ds), "FL")
    assert line.get_xydata().tolist() == [[64, 1e-4], [256, 1e-8]]


@pytest.mark.slow
def test_a_methods_field_is_drawn_for_those_that_have_it():
    ds = dataset(on("width", [1e-3, 1e-9]), method=["FL", Wide], vary={"width": [8, 12]})
    (line,) = plots.error_against_filter(ds.isel(width=[1, 0]), "width").axes[0].lines
    assert (line.get_label(), line.get_xydata().tolist()) == ("Wide", [[8, 1e-3], [12, 1e-9]])


def test_a_rule_is_drawn_where_it_holds():
    table = Table(
        {"a": np.linspace(0, 1, 40), "N": np.tile([4.0, 52, 252, 504], 10)}, np.arange(40)
    )
    rule = ((Condition("a", "<", 0.3), Condition("N", ">=", 252)),)
    found = Explanation("", {}, table, covered(rule, table), rule, ["a", "N"])
    (ax,) = drawn(failure_region(found)).axes
    (box,) = ax.patches
    for line, inside in zip(ax.lines, [False, True], strict=True):
        assert {box.get_bbox().contains(*point) for point in line.get_xydata()} == {inside}


def test_one_crash_does_not_outweigh_every_other_error():
    status = on(["filter", "M"], [[3, 1, 1, 1], [1, 1, 1, 1]])
    ds = dataset(
        on("filter", [1e-12, 1e-4]),
        status=status,
        filter=["exp(8)", "exp(12)"],
        M=[64, 128, 256, 512],
    )
    assert lines(plots.error_against_grid(ds), "F")[0].get_label() == "FL-E exp(8)"


@pytest.mark.slow
@every_plot
def test_a_plot_goes_into_the_callers_axes_and_nowhere_else(name):
    ds = messy(processes=gaussians(3), filter=["exp(8)", "exp(12)"], M=[64, 128])
    figure = Figure()
    mine, other = figure.subplots(1, 2)
    assert PLOTS[name](ds, ax=mine) is figure
    assert figure.axes == [mine, other]
    assert mine.lines and mine.get_legend() and mine.get_xlabel() and mine.get_ylabel()
    assert "N = 52" in mine.get_title()
    assert not (other.lines or figure.legends or figure.texts)


def test_one_panel_has_room_for_one_parameter():
    ds = dataset(processes=two_models(3))
    with pytest.raises(ValueError, match="pass parameter="):
        plots.error_against_parameters(ds, ax=Figure().subplots())
    figure = plots.error_against_parameters(ds, "nig_alpha", ax=Figure().subplots())
    assert lines(figure, "FL")[0].get_xdata().tolist() == [10, 10.1, 10.2]


@pytest.mark.slow
def test_a_band_spans_the_quantiles_of_the_cases():
    ds = dataset(on("process", [1e-3, 1e-5, 1e-9, 1e-7]), processes=gaussians(4), M=[64, 128])
    (ax,) = plots.error_against_grid(ds, band=(0.25, 0.75)).axes
    assert set(ax.collections[0].get_paths()[0].vertices[:, 1]) == {1e-9, 1e-5}
    assert ax.get_ylim()[0] < 1e-9
    with pytest.raises(ValueError, match="two rising quantiles"):
        plots.error_against_grid(ds, band=(10, 90))


def test_the_callers_style_is_respected():
    mine = {"font.size": 20, "lines.linewidth": 3, "figure.figsize": (9, 7)}
    with rc_context(mine | {"axes.prop_cycle": cycler(color=["red", "blue"])}):
        figure = plots.error_against_grid(dataset(method=["FL", "FGM"], M=[64, 128]))
        (ax,) = figure.axes
        assert ax.get_xticklabels()[0].get_size() == figure.legends[0].texts[0].get_size() == 20
    assert [(line.get_color(), line.get_lw()) for line in ax.lines] == [("red", 3), ("blue", 3)]
    assert figure.get_size_inches().tolist() == [9, 7]
    assert ax.spines["top"].get_visible()


@pytest.mark.slow
@pytest.mark.parametrize(("name", "word"), [("upper", "none"), ("N", "continuous")])
@pytest.mark.parametrize("values", [[2, 4, np.inf], [2, 2, np.inf]])
def test_an_infinite_term_is_drawn_beyond_the_others(name, word, values):
    ds = dataset(processes=gaussians(3)).isel(N=0).drop_vars(["gaussian_sigma", name])
    figure = plots.error_against_parameters(ds.assign_coords({name: ("process", values)}))
    (ax,) = drawn(figure).axes
    *finite, last = ax.lines[0].get_xdata()
    assert max(finite) < last == ax.get_xticks()[-1] < ax.get_xlim()[1]
    assert ax.get_xticklabels()[-1].get_text() == word


def test_errors_are_drawn_against_their_claims():
    ds = dataset(on("M", [1e-3, 1e-5]), method=["FL", Wide], M=[64, 128], filter=["none", "exp(8)"])
    with pytest.raises(ValueError, match="claims an error"):
        plots.error_against_claim(ds)
    figure = plots.error_against_claim(
        ds.assign(claimed_error=2 * ds["error"].where(ds["method"] == "Wide"))
    )
    assert lines(figure, "Wide")[0].get_xydata().tolist() == [[2e-3, 1e-3], [2e-5, 1e-5]]
    assert not lines(figure, "FL")
