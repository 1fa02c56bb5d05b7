import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from thermdec_ext import rows

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=int(os.environ.get("THERMDEC_EXAMPLES", 100)),
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def samples():
    """The folder of real captures. They are other people's work, so they are not in the repository."""
    folder = os.environ.get("THERMDEC_SAMPLES")
    if not folder:
        pytest.skip("THERMDEC_SAMPLES is not set")
    assert Path(folder, "manifest.json").is_file(), f"THERMDEC_SAMPLES={folder} holds no manifest.json"
    return Path(folder)


@pytest.fixture(params=rows.supported())
def simd(request):
    """Runs a test on the scalar kernels and on this CPU's vector kernels."""
    before = rows.simd()
    rows.use(request.param)
    yield request.param
    rows.use(before)
