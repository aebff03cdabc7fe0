import ast
from pathlib import Path

import fdmix as fm

LAYERS = [
    ["_version", "errors"],
    ["numerics"],
    ["display"],
    ["parallel"],
    ["data"],
    ["fpca"],
    ["clustering"],
    ["prediction"],
    ["evaluation"],
    ["io"],
    ["baselines", "chiou2012", "datasets", "network"],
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
