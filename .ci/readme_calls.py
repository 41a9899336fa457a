"""Run the README's three calls on whichever iqp_fast is installed."""

import re
from importlib.resources import files
from pathlib import Path

readme = (Path(__file__).parents[1] / "README.md").read_text(encoding="utf-8")
calls, names = re.findall(r"(?ms)^```python\n(.*?)^```", readme), {}
assert len(calls) == 3
for call in calls:
    exec(call, names)
    assert names["result"].success
assert all(files("iqp_fast").joinpath(name).is_file() for name in ("py.typed", "_core.pyi"))
