import subprocess
import sys

import pytest

pytestmark = pytest.mark.slow

USE = """
accessor = xarray.Dataset().sweep
assert type(accessor).__module__.startswith("sweep.analysis"), accessor
assert xarray.Dataset.sweep is type(accessor)
"""


def python(code):
    subprocess.run([sys.executable, "-W", "error", "-c", code], check=True)


def test_importing_the_package_loads_nothing_heavy():
    python("import sys, sweep; assert not {'numpy', 'xarray', 'dask', 'zarr'} & set(sys.modules)")


@pytest.mark.parametrize(
    "imports",
    [
        "import sweep, xarray",
        "import xarray, sweep",
        "import sweep.analysis, xarray",
        "import sweep, importlib.util as u; u.find_spec('xarray'); import xarray",
        "import xarray, sweep; assert hasattr(xarray.Dataset, 'sweep')",
    ],
)
def test_datasets_have_the_accessor_in_any_order_of_imports(imports):
    python(imports + USE)
