import ast
import graphlib
import re
import subprocess
import sys
from collections import Counter
from pathlib import Path

import pytest

import fdmix as fm

LAYERS = [
    ["_version", "errors"],
    ["numerics"],
    ["display"],
    ["parallel"],
    ["data"],
    ["reading", "forecast"],
    ["fpca"],
    ["classification", "clustering", "registration", "regression"],
    ["screening", "expectation"],
    ["prediction"],
    ["evaluation"],
    ["storage"],
    ["network"],
    ["baselines", "chiou2012", "datasets", "saving", "sklearn", "terms"],
    ["studies", "testing"],
    ["__init__"],
    ["cli"],
    ["__main__"],
]


def test_imports_run_one_way():
    height = {room: i for i, rooms in enumerate(LAYERS) for room in rooms}
    package = Path(fm.__file__).parent
    for path in package.rglob("*.py"):
        room = path.relative_to(package).parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("fdmix"):
                for other in node.module.split(".")[1:2] or [each.name for each in node.names]:
                    assert other == room or height[other] < height[room], f"{path} imports {other}"


#: The files of the rooms that make a forecast, from the bottom up.
FLOORS = {
    "forecast": "spread distribution windows new_curves opening calibration state whole "
    "from_arrays joined pictures result several",
    "expectation": "protocols clock_terms terms design choice scales record outliers filter gains "
    "attribution "
    "stage extrapolation term_sum estimation user_stage",
    "prediction": "protocols paper default options recipe pair mixture held_out intervals tuning "
    "explaining forecaster fitting idle state report pictures one_variable joint model",
    "prediction/joint": "link linked stacked",
    "prediction/idle": "chain days wrapper",
    "prediction/paper": "score_regression parts",
    "prediction/default": "prior covariances continuation forward in_a_row estimation",
}


def imported_by(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{each.name}" for each in node.names)


@pytest.mark.parametrize("room", FLOORS)
def test_files_import_only_from_the_floors_below(room):
    folder, floors = Path(fm.__file__).parent / room, FLOORS[room].split()
    prefix = f"fdmix.{room.replace('/', '.')}."
    assert {path.stem for path in folder.iterdir() if path.stem[0] != "_"} == set(floors)
    for path in folder.rglob("*.py"):
        own = path.relative_to(folder).parts[0].removesuffix(".py")
        for name in imported_by(path):
            if name.startswith(prefix):
                other = name.removeprefix(prefix).partition(".")[0]
                assert floors.index(other) <= floors.index(own), f"{path} imports {name}"


@pytest.mark.parametrize("room", ["forecast/*.py", "screening.py", "expectation/*.py"])
def test_forecasts_screens_and_expected_curves_know_no_clusters(room):
    paths = list(Path(fm.__file__).parent.glob(room))
    assert paths
    for path in paths:
        assert not [name for name in imported_by(path) if re.match("fdmix.(clust|fpca)", name)]


def modules():
    package = Path(fm.__file__).parent
    for path in package.rglob("*.py"):
        name = ".".join(path.relative_to(package.parent).with_suffix("").parts)
        yield name, path.read_text(encoding="utf-8")


def test_no_files_import_each_other():
    imports = {
        name: {
            target
            for node in ast.walk(ast.parse(source))
            if isinstance(node, ast.ImportFrom)
            for target in (node.module, *(f"{node.module}.{each.name}" for each in node.names))
        }
        for name, source in modules()
    }
    assert len(list(graphlib.TopologicalSorter(imports).static_order())) > len(imports)


def test_modules_leave_the_private_members_of_others_alone():
    for name, source in modules():
        nodes = list(ast.walk(ast.parse(source)))
        own = {node.name for node in nodes if isinstance(node, ast.FunctionDef)}
        own |= {getattr(node.target, "id", "") for node in nodes if isinstance(node, ast.AnnAssign)}
        for node in nodes:
            if isinstance(node, ast.Attribute) and re.match("_[a-z]", node.attr):
                standard = node.attr in (
                    "_replace",
                    "_asdict",
                    "_make",
                    "_getframe",
                )  # Python's own
                mine = node.attr in own or ast.unparse(node.value) == "self"
                assert standard or mine, f"{name} uses {ast.unparse(node)}"


def test_importing_leaves_the_slow_parts_for_their_first_use():
    script = "import sys, fdmix; print(*sys.modules); [getattr(fdmix, n) for n in fdmix.__all__]"
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    slow = {"matplotlib", "statsmodels", "joblib", "fdmix.reading", "fdmix.prediction"}
    assert "fdmix.data.fdata" in run.stdout.split()
    assert not slow & set(run.stdout.split())


def test_every_class_has_a_docstring_and_a_name_of_its_own():
    nodes = [node for _, source in modules() for node in ast.walk(ast.parse(source))]
    classes = [node for node in nodes if isinstance(node, ast.ClassDef)]
    assert [each.name for each in classes if not ast.get_docstring(each)] == []
    names = Counter(each.name for each in classes if not each.name.startswith("_"))
    assert [name for name, count in names.items() if count > 1] == []


def test_only_their_wrapper_knows_of_idle_days():
    """The door wraps a forecaster in it, and a file must hold it."""
    imports = {name for name, source in modules() if "fdmix.prediction.idle" in source}
    outside = {name for name in imports if not re.match("fdmix.(prediction.idle|storage)", name)}
    assert outside == {"fdmix.prediction.one_variable"}
