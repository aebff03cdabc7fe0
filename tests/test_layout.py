import ast
import graphlib
import re
import subprocess
import sys
from pathlib import Path

import pytest

import fdmix as fm

LAYERS = [
    ["_version", "errors"],
    ["numerics"],
    ["display"],
    ["parallel"],
    ["data"],
    ["reading", "fpca"],
    ["classification", "clustering", "registration", "regression"],
    ["forecast", "screening", "expectation"],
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
    "forecast": "spread distribution windows following arrivals calibration propagation "
    "explanation state whole from_arrays joined or_idle shifted pictures result several",
    "screening": "constants limits flags",
    "expectation": "protocols terms design evidence choice scales stage outliers system regressors "
    "gains state contributions support term_sum transformed sample variances estimation refitting",
    "prediction": "protocols paper default options idle recipe mixture held_out tuning state "
    "fitting forecasting explaining appending report pictures past_errors joint model",
    "prediction/joint": "link informing base linked published",
    "prediction/idle": "split chain regime",
    "prediction/paper": "classifiers score_regression regressions bootstrap",
    "prediction/default": "prior means covariances bayes in_a_row parts estimation",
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


@pytest.mark.parametrize("room", ["forecast", "screening", "expectation"])
def test_forecasts_screens_and_expected_curves_know_no_clusters(room):
    for path in (Path(fm.__file__).parent / room).rglob("*.py"):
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
