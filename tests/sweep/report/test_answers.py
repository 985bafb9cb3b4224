"""What the page says first, and that it says it for every kind of study."""

import csv

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from support.kinds import KINDS, MARKUP, Gridless, Wide
from support.pages import Page
from support.synthetic import curve, dataset, gaussians, on, sampled, with_greeks
from sweep.analysis import selection
from sweep.report import cases
from sweep.report.export import export
from sweep.report.wording import Entry, Table

pytestmark = [pytest.mark.filterwarnings("error"), pytest.mark.slow]


def test_schemes_that_tie_have_each_their_own_m(no_figures):
    errors = on(["filter", "M"], [[1e-6, 1e-9, 1e-9], [1e-9, 1e-9, 1e-9]])
    times = on(["filter", "M"], [[0.9e-3, 1.1e-3, 2e-3], [1e-3, 2e-3, 4e-3]])
    ds = dataset(errors, times, filter=["none", "exp(12)"], M=[256, 512, 1024])
    assert Page(ds, accuracies=[1e-8]).after("1e-08", 6) == [
        *("g0", "4"),
        *("FL exp(12)", "M = 256, 1 ms"),
        *("FL", "M = 512, 1.1 ms"),
    ]


def test_it_opens_with_what_to_use_and_avoid_and_calls_no_wrong_answer_a_crash(no_figures):
    errors = on(["method", "M"], [[1e-7, 1e-9, 1e-11], [2.0, 0.2, 1e-4]])
    found = Page(dataset(errors, method=["FL", "FGM"], M=[64, 128, 256]), accuracies=[1e-8, 2.5e-7])
    assert found.after("What to use, and what to avoid", 8) == [
        "For an error of 1e-08, use FL with M = 128.",
        "It is the quickest scheme that reaches it in the one case.",
        "For an error of 2.5e-07, use FL with M = 64.",
        "It is the quickest scheme that reaches it in the one case.",
        "Avoid FGM.",
        "Even at the largest M, it misses 1e-08 in the one case.",
        "2 prices are grossly wrong, by more than 10%.",
        "The worst is from FGM, which gives 2.5 for 0.5 (g0, M = 64). None is above M = 128.",
    ]
    assert found.after("0.50000000000000") == ["± 1.0e-14"]
    assert any(text.startswith("No cell crashed") for text in found.texts)


def test_nothing_is_called_gross_on_the_word_of_a_poor_reference(no_figures):
    assert "None was found." in Page(curve([0.3], floor=0.4)).texts


def test_a_setting_is_part_of_the_advice_and_a_missing_m_is_not(no_figures):
    ds = dataset(on("width", [1e-3, 1e-9]), method=Wide, vary={"width": [8, 10]})
    assert {"For an error of 1e-08, use Wide width=10 with M = 64.", "Avoid Wide width=8."} < set(
        Page(ds).texts
    )
    assert (
        "For an error of 1e-08, use Gridless."
        in Page(dataset(1e-9, method=["FL", Gridless], cpu_time=on("method", [2.0, 1.0]))).texts
    )


def test_a_planted_fault_is_named_and_drawn(no_figures):
    frame = pd.DataFrame(
        np.random.default_rng(0).random((256, 3)).round(2), columns=["kou_a", "kou_b", "kou_c"]
    )
    errors = np.where(frame.eval("kou_a < 0.4 and kou_c > 0.6"), 1e-4, 1e-11)
    found = Page(sampled(frame, on("process", errors)))
    _, rule = found.after("Take care with FL at M = 64.", 2)
    assert (frame.eval(rule) == (errors > 1e-8)).mean() > 0.98
    assert found.titles() == ["Drivers: FL at M = 64, kou", "Failure region: FL at M = 64, kou"]


SAYS = {
    "terms": "N = 12, continuous",
    "term sheets": "{0.5: 1.21, 1: none}",
    "methods": "Gridless",
    "schedules": "not supported",
    "cases": "Add --relative-to spot",
    "combined": "Wide",
    "format 1": "FGM exp(8)",
    "search": "no fair sample",
    "one cell": "FL exp(8)",
    "one case": "11",
    "gamma": "those of gamma, and relative to the gamma",
}


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_study_has_a_page_and_a_table(kind, undrawn, tmp_path):
    ds = KINDS[kind]()
    found = Page(ds)
    assert any(SAYS[kind] in text for text in found.texts)
    assert "Error against grid size" in found.titles()
    assert not any(tag == "script" for tag, _ in found.tags)
    assert not any({"nan", "inf"} & set(text.replace(",", " ").split()) for text in found.texts)

    export(ds, tmp_path / "cells.csv")
    with (tmp_path / "cells.csv").open(newline="") as file:
        rows = list(csv.DictReader(file))
    assert (len(rows), set(rows[0])) == (ds["status"].size, set(ds.variables))
    assert not any(field.startswith("=") for row in rows for field in row.values())


def test_a_users_columns_stay_text_beside_the_reference(no_figures):
    ds = KINDS["cases"]().isel(process=slice(6))
    assert Page(ds).texts.count(MARKUP) == 3


def test_a_users_variables_are_exported_where_they_fit(tmp_path):
    ds = dataset(M=[64, 128]).assign(
        ms=lambda ds: ds["cpu_time"] * 1e3, odd=xr.DataArray([1, 2, 3])
    )
    export(ds.where(ds["M"] > 64), tmp_path / "cells.csv")
    table = pd.read_csv(tmp_path / "cells.csv")
    np.testing.assert_equal(table["ms"].tolist(), [np.nan, 1.0])
    assert table["status"].fillna("").tolist() == ["", "ok"]
    assert "odd" not in table


def test_a_method_without_greeks_is_not_blamed_for_them(no_figures):
    status = on(["method", "M"], [[1, 1], [3, 1]])
    ds = dataset(status=status, method=["FL", Wide], M=[64, 128])
    texts = Page(with_greeks(ds, delta=on("method", [1e-9, np.nan])).sweep.of("delta")).texts
    assert "1 of 4 cells priced, but with no delta from their method." in texts
    assert not any(text.startswith("Avoid") for text in texts)


@pytest.mark.parametrize("scale", ["spot", "price"])
def test_a_references_uncertainty_stays_in_currency(scale):
    ds = dataset(floor=2e-7).assign_coords(spot=100.0).sweep.relative_to(scale)
    ((_, value, uncertainty),) = cases.reference_table(cases.Listing(selection.standard(ds))).rows
    assert (value.text, uncertainty.text) == ("0.5000000", "± 2.0e-07")


def test_a_rule_comes_with_the_counts_of_all_the_cases_that_it_names(no_figures):
    rng = np.random.default_rng(1)
    frame = pd.DataFrame(rng.random((120, 2)).round(3), columns=["kou_a", "kou_b"])
    failing = rng.random(120) < np.where(frame["kou_a"] < 0.3, 0.8, 0.03)
    found = Page(sampled(frame, on("process", np.where(failing, 1e-4, 1e-11))))
    _, rule, rest = found.after("Take care with FL at M = 64.", 3)
    inside = frame.eval(rule).to_numpy()
    assert 0 < failing[inside].sum() < inside.sum()
    assert rest == (
        f", it misses 1e-08 in {failing[inside].sum()} of the {inside.sum()} cases, "
        f"against {failing[~inside].sum()} of the other {(~inside).sum()}."
    )


def test_the_quickest_time_is_that_of_the_m_beside_it(no_figures):
    # One case needs M = 256 of FL, so all must be run with it, and FGM is then the quicker.
    needs = on(["method", "process"], [[64, 64, 64, 64, 256], [128] * 5])
    ds = dataset(
        lambda ds: xr.where(ds["M"] >= needs, 1e-10, 1e-3),
        on(["method", "M"], [[1e-3, 2e-3, 9e-3, 8e-3], [2e-3, 4e-3, 8e-3, 2e-2]]),
        processes=gaussians(5),
        method=["FL", "FGM"],
        M=[64, 128, 256, 512],
    )
    assert Page(ds, accuracies=[1e-8]).after("1e-08", 4)[2:] == ["FGM", "M = 128, 4 ms"]
    alone = Page(ds.sel(pricer=["FL"]), accuracies=[1e-8])
    assert alone.after("1e-08", 4)[2:] == ["FL", "M = 256, 9 ms"]


def test_references_that_fell_short_are_named(no_figures):
    floors = on("process", [1e-14, 3e-11, 1e-14, 2e-6, np.nan])
    ds = dataset(floor=floors, processes=gaussians(5))
    ds["reference"][4] = np.nan
    texts = Page(ds.assign_attrs(study='{"run": {"reference_accuracy": 1e-13}}')).texts
    short = "The reference is less certain than was asked in"
    assert f"{short} 2 of the 5 cases: g3 (± 2.0e-06); g1 (± 3.0e-11)." in texts
    assert "There is no reference for 1 of the 5 cases: g4." in texts
    assert f"{short} 1 of the 5 cases: g3 (± 2.0e-06)." in Page(ds).texts


def test_a_wide_table_is_split_so_that_paper_holds_every_column():
    header = ["trade", *(f"column{at}" for at in range(30))]
    table = Table("", "", header, [[Entry("T1"), *[Entry("1.2345678e-05")] * 30]])
    parts = table.parts()
    assert [at for part in parts for at in part[1:]] == list(range(1, 31))
    assert all(part[0] == 0 and 1 < len(part) <= 9 for part in parts)


def test_the_words_of_the_first_screen_are_defined_where_they_first_appear(no_figures):
    page = " ".join(Page(curve([1e-3, 1e-15])).texts).partition("</style>")[0]
    text = page[page.index("This study prices") :]
    for word, definition in [
        ("scheme", "scheme is a method with"),
        ("cell", "cell is one case"),
        ("unresolved", "unresolved, which means"),
    ]:
        assert text[text.index(word) :].startswith(definition)
    assert "precision" not in text
