import pytest

from support import planted_peak
from sweep import Study
from sweep.study.plugins import load_code


@pytest.fixture
def peak(tmp_path):
    """``peak({old: new})`` is the planted study, with some of its text replaced."""
    load_code([planted_peak.__file__])

    def peak(changes=None):
        text = planted_peak.STUDY
        for old, new in (changes or {}).items():
            assert old in text
            text = text.replace(old, new)
        (tmp_path / "peak.toml").write_text(text)
        return Study.from_toml(tmp_path / "peak.toml")

    yield peak
    load_code([])
