import numpy as np
import pytest

from pricers import Gaussian
from support.pages import Page
from support.synthetic import curve, dataset, gaussians, messy, on
from sweep.report import page
from sweep.store import Failure

pytestmark = [pytest.mark.filterwarnings("error"), pytest.mark.slow]


def test_the_findings_say_what_the_numbers_do(no_figures):
    ds = dataset(
        error=on(["method", "filter"], [[1e-9, 1e-9, 1e-9], [1e-3, 1e-9, 1e-7]]),
        cpu_time=on(["method", "N"], [[0.001, 0.005, 0.05], [0.005, 0.005, 0.005]]),
        method=["FL", "FGM"],
        filter=["none", "exp(8)", "exp(12)"],
        N=[4, 52, 252],
    )
    texts = Page(ds).texts
    assert (
        "Quickest for an error of 1e-08: FL at N = 4; FGM exp(8) or FL at N = 52; "
        "FGM exp(8) at N = 252."
    ) in texts
    assert "Best order: 8 for FGM (sensitivity ×100)." in texts
    assert any("FGM exp(8) 1.0e-09, against 1.0e-03 unfiltered" in text for text in texts)
    assert "M = 64†, 5 ms" in texts


def test_reaching_an_accuracy_in_more_cases_beats_being_quick(no_figures):
    errors = on(["method", "process"], [[1e-9] * 4 + [1e-3], [1e-9] * 2 + [1e-3] * 3])
    ds = dataset(errors, on("method", [9, 1]), processes=gaussians(5), method=["FL", "FGM"])
    assert (
        "Quickest for an error of 1e-08: FL (reached in 80% of cases) at N = 4." in Page(ds).texts
    )


def test_an_unresolved_error_is_neither_printed_nor_called_accurate(no_figures):
    texts = Page(curve([1e-3, 3.3e-12], floor=1e-7)).texts
    assert "Quickest for an error of 1e-08: not shown to be reached at N = 4." in texts
    assert "≤ 1.0e-07" in texts
    assert not any("3.3e-12" in text for text in texts)


def test_accuracies_follow_the_spot(no_figures):
    texts = Page(dataset(1e-7).assign_coords(spot=95.0)).texts
    assert "Quickest for an error of 1e-06: FL at N = 4." in texts


def test_a_messy_study_gets_every_figure_and_says_what_is_missing(undrawn):
    ds = messy(further={"strike": [0.9, 1.0, 1.1], "payoff": ["call", "put"]})
    found = Page(ds)
    assert len({title.partition(":")[0] for title in found.titles()}) == 8
    pending = int((ds["status"] == 0).sum())
    assert any(text.startswith(f"{pending} of 7,200 cells pending") for text in found.texts)
    assert {"Worst cases", "Best filter setting", "Convergence in M"} <= set(found.texts)


def test_a_store_too_large_to_load_gives_the_same_page(no_figures, monkeypatch):
    ds = messy(
        further={"upper": [1.2, np.inf]},
        processes=gaussians(5),
        N=4,
        filter=["none", "exp(8)", "exp(12)"],
    )
    expected = page.render(ds)
    monkeypatch.setattr(page, "_BYTES_TO_LOAD", 0)
    assert page.render(ds.chunk({"process": 3})) == expected


def test_a_run_that_has_not_started_claims_nothing(no_figures):
    ds = messy()
    ds["status"][...] = 0
    quickest = {text for text in Page(ds).texts if text.startswith("Quickest for")}
    assert quickest == {"Quickest for an error of 1e-08: not shown to be reached at N = 4, 52."}


def test_text_stays_text_and_nothing_is_fetched():
    markup = '"><script>alert(1)</script>{{ 7*7 }}$x^{$ 株'
    ds = dataset(processes={markup: Gaussian(0.2)}).assign_attrs(name=markup, cpu_models=[markup])
    found = Page(ds, [Failure("cell", "failed", markup, 2, {"process": markup})])
    assert found.texts.count(markup) >= 5
    assert found.titles() == ["Error against grid size", "Error against CPU time"]
    for tag, attributes in found.tags:
        assert tag not in ("script", "link", "iframe")
        assert attributes.get("src", "data:").startswith("data:")
        assert attributes.get("href", "#").startswith("#")


def test_control_codes_are_spelt_out(no_figures):
    label = "a\0b\x1b[31m\u202e\udc80"
    ds = dataset().assign_coords(process=[label]).assign_attrs(name=label)
    text = page.render(ds)
    assert r"a\x00b\x1b[31m\u202e\udc80" in text
    assert not set(label[1:]) & set(text) - set("b[31m")
