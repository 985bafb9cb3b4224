import subprocess
import sys

import pytest


@pytest.mark.slow
def test_every_public_name_is_there_after_import_sweep_and_open_stays_pythons():
    code = """
import builtins, sweep
assert {"open", "plots", "Book", "Range", "Sample"} <= set(dir(sweep))
assert sweep.plots.error_against_grid and all(getattr(sweep, name) for name in dir(sweep))
from sweep import *
assert open is builtins.open
"""
    subprocess.run([sys.executable, "-c", code], check=True)
