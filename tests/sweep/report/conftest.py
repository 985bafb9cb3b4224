"""Drawing is most of the time that a page takes, so most tests do without it."""

import pytest

from sweep.report import figures


@pytest.fixture
def undrawn(monkeypatch):
    """Figures are made, but not turned into pixels."""

    def image(figure, note=""):
        return figures.Image(figure.get_suptitle().replace("\n", " "), note, 1, "")

    monkeypatch.setattr(figures, "image", image)


@pytest.fixture
def no_figures(monkeypatch, undrawn):
    monkeypatch.setattr(figures, "images", lambda *_: [])
