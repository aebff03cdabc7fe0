import re
from pathlib import Path

import fdmix as fm

ROOT = Path(__file__).parents[1]


def test_the_readmes_example_runs():
    (code,) = re.findall(r"```python\n(.*?)```", (ROOT / "README.md").read_text("utf-8"), re.S)
    names = {}
    exec(code, names)
    assert (names["lower"] < names["upper"]).all()


def test_the_reference_lists_every_public_name():
    listed = re.findall(r"^   (\w+)(?:\.\w+)?$", (ROOT / "docs" / "reference.md").read_text(), re.M)
    assert set(listed) == set(fm.__all__) - {"__version__"}
