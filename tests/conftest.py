import os

import numpy as np
import pytest
from hypothesis import settings

os.environ["MPLBACKEND"] = "Agg"
EXAMPLES = int(os.environ.get("IQP_EXAMPLES", 60))

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, max_examples=EXAMPLES
)
settings.load_profile("seeded")


@pytest.fixture
def rng():
    return np.random.default_rng(7)
