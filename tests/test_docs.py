import inspect
import re
import runpy
from pathlib import Path

from numpy.testing import assert_allclose

import fdmix as fm
import fdmix.sklearn

ROOT = Path(__file__).parents[1]


def test_the_readmes_example_runs():
    (code,) = re.findall(r"```python\n(.*?)```", (ROOT / "README.md").read_text("utf-8"), re.S)
    names = {}
    exec(code, names)
    assert (names["lower"] < names["upper"]).all()


def test_the_nine_equations_in_plain_numpy_give_the_defaults_forecast():
    names = runpy.run_path(str(ROOT / "vignettes" / "10_the_default_in_numpy.py"))
    assert_allclose(names["mean"], names["forecast"].mean.values[0], rtol=1e-9)
    assert all(abs(part).max() > 0.01 for part in names["parts"])  # so each of them is tested


def test_the_files_that_the_manual_names_are_there():
    for page in (ROOT / "docs").glob("*.md"):
        for path in re.findall(r"`([a-z_]+/[a-z_/0-9]*(?:\.py|/))`", page.read_text("utf-8")):
            places = (ROOT, ROOT / "fdmix", ROOT / "fdmix" / "prediction")
            assert any((place / path).exists() for place in places), f"{page.name} names {path}"


def test_the_reference_lists_every_public_name():
    listed = re.findall(r"^   (\w+)(?:\.\w+)?$", (ROOT / "docs" / "reference.md").read_text(), re.M)
    assert set(listed) == {*fm.__all__, "sklearn"} - {"__version__"}


def public(thing=fm, path="fm"):
    """Each public function, class, method and property, by its path."""
    names = [*fm.__all__, "sklearn"] if thing is fm else getattr(thing, "__all__", dir(thing))
    for name in names:
        member = getattr(thing, name)
        origin = getattr(getattr(member, "fget", member), "__module__", None) or ""
        if inspect.ismodule(member):
            yield from public(member, f"{path}.{name}")
        elif origin.startswith("fdmix") and not name.startswith("_"):
            yield f"{path}.{name}", member
            if inspect.isclass(member):
                yield from public(member, f"{path}.{name}")


CALLABLES = {path: member for path, member in public() if callable(member)}


def section(member, heading):
    pattern = rf"^{heading}\n-+\n(.*?)(?=\n\w+\n---|\Z)"
    found = re.search(pattern, inspect.getdoc(member) or "", re.M | re.S)
    return found and found[1]


def parameters(member):
    if inspect.isclass(member) and issubclass(member, Exception):
        return []
    found = inspect.signature(member).parameters.values()
    return [p.name for p in found if p.name not in ("self", "args", "kwargs") and p.name[0] != "_"]


def test_every_parameter_is_described():
    lacking = []
    for path, member in CALLABLES.items():
        heads = re.findall(r"^\S[^:\n]*", section(member, "Parameters") or "", re.M)
        described = re.findall(r"\w+", " ".join(heads))
        lacking += [f"{path}({name})" for name in parameters(member) if name not in described]
    assert lacking == []


def test_every_function_says_what_it_returns():
    functions = {path: each for path, each in CALLABLES.items() if not inspect.isclass(each)}
    lacking = [
        path
        for path, function in functions.items()
        if inspect.signature(function).return_annotation != "None"
        and not section(function, "Returns")
    ]
    assert lacking == []


def test_most_callables_have_an_example():
    examples = [each for each in CALLABLES.values() if section(each, "Examples")]
    assert len(examples) > 0.6 * len(CALLABLES)


def test_no_property_is_taken_for_a_type_and_a_description():
    """That is how Sphinx reads a colon in the first line."""
    firsts = {p: each.__doc__.splitlines()[0] for p, each in public() if isinstance(each, property)}
    assert [path for path, line in firsts.items() if ":" in line] == []
