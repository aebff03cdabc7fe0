"""One factor of a formula. It may call only a few known functions, so it holds no code."""

from __future__ import annotations

import ast
from collections.abc import Mapping
from typing import Any

import numpy as np
import patsy

from fdmix.data.fdata import FData
from fdmix.errors import InputError, is_number, listing

MOST_COLUMNS = 500
CONCURRENT = "concurrent"

_NUMPY = ("abs", "cos", "exp", "log", "log10", "log1p", "log2", "sin", "sqrt", "square")
_PATSY = ("C", "I", "Q", "bs", "cc", "center", "cr", "scale", "standardize")
_CONTRASTS = ("Diff", "Helmert", "Poly", "Sum", "Treatment")
_SIZES = {"bs": {"df": 1, "degree": 3}, "cr": {"df": 1}, "cc": {"df": 1}}  # and their positions
_ARITHMETIC = (ast.Add, ast.Sub, ast.Mult, ast.Div, ast.FloorDiv, ast.Mod, ast.Pow)
_LOGIC = (ast.BitAnd, ast.BitOr)
_PLAIN = (
    *(ast.Expression, ast.Constant, ast.List, ast.Tuple, ast.keyword, ast.Load),
    *(ast.BinOp, ast.UnaryOp, ast.Compare, ast.unaryop, ast.cmpop, ast.BitXor),
    *_ARITHMETIC,
    *_LOGIC,
)


def _number(x: Any) -> Any:
    """As in R, arithmetic is on real numbers, so nothing overflows, and truth values add up."""
    return x if isinstance(x, FData) else np.asarray(x, dtype=float)[()]


def _truth(x: Any) -> Any:
    return np.asarray(x, dtype=float) != 0


_FUNCTIONS = {name: getattr(np, name) for name in _NUMPY}
#: What a factor can use, besides its variables and patsy's own functions.
ENVIRONMENT = patsy.EvalEnvironment(
    [{"np": np, "_number": _number, "_truth": _truth, **_FUNCTIONS}]
)


class Factor(patsy.EvalFactor):
    """It is called as it was written, and runs as `_Rewriter` has it."""

    __slots__ = ("written",)

    def __init__(self, written: str, code: str) -> None:
        super().__init__(code, patsy.Origin(written, 0, len(written)))
        self.written = written

    def name(self) -> str:
        return self.written


def namespace(columns: Mapping[str, Any]) -> dict[str, Any]:
    """Variables are looked up by name, so that one may share its name with a function."""
    return {"_variables": dict(columns)}


def lookup(name: str) -> str:
    return f"_variables[{name!r}]"


def runnable(code: str, as_in_r: bool, centred: bool = False) -> str:
    """With `centred`, a cubic spline leaves the constant to the intercept."""
    tree = _parsed(code)
    if (
        centred
        and isinstance(call := tree.body, ast.Call)
        and ast.unparse(call.func) in ("cr", "cc")
    ):
        _by_default(call, "constraints", "center", position=5)
    return ast.unparse(_Rewriter(as_in_r).visit(tree))


def variables_in(code: str) -> list[str]:
    """Those of one factor, which may hold only arithmetic and calls of known functions."""
    return _names(_parsed(code), code)


def inside(function: str, code: str) -> str | None:
    """The one argument of this function, if the factor is a call of it."""
    call = _parsed(code).body
    called = isinstance(call, ast.Call) and ast.unparse(call.func) == function
    if not (isinstance(call, ast.Call) and called and call.args):
        return None
    return (
        ast.unparse(call.args[0])
        if function == "C" or len(call.args) + len(call.keywords) == 1
        else None
    )


def grouping_in(code: str) -> str | None:
    """The variable of a random term, `1 | subject`."""
    node = _parsed(code).body
    if not (isinstance(node, ast.BinOp) and isinstance(node.op, ast.BitOr)):
        return None
    group = ast.unparse(node.right)
    if ast.unparse(node.left) != "1" or not (
        isinstance(node.right, ast.Name) or inside("Q", group)
    ):
        raise InputError(
            f"({code}) is not supported: a random term is (1 | subject), with a variable's name. "
            'For "or", write I(a | b).'
        )
    return variables_in(group)[0]


def _parsed(code: str) -> ast.Expression:
    try:
        return ast.parse(code, mode="eval")
    except (SyntaxError, RecursionError, MemoryError, ValueError):
        raise InputError(
            f'Cannot read {code!r:.200} in the formula; write Q("...") for such a name.'
        ) from None


def _names(node: ast.AST, code: str) -> list[str]:
    if isinstance(node, ast.Name):
        return [node.id]
    if isinstance(node, ast.Attribute) and ast.unparse(node) == "np.pi":
        return []
    children, allowed = list(ast.iter_child_nodes(node)), isinstance(node, _PLAIN)
    if isinstance(node, ast.Call):
        function = ast.unparse(node.func)
        children = [each for each in (*node.args, *node.keywords) if not _is_contrast(each, node)]
        if function == "Q" and len(children) == 1 and isinstance(children[0], ast.Constant):
            return [str(children[0].value)]
        pointwise = function.removeprefix("np.") in _NUMPY and len(children) == 1
        allowed = pointwise or (function in (*_PATSY, *_CONTRASTS) and function != "Q")
    if not allowed:
        raise InputError(
            f"A formula cannot hold {code!r:.200}; compute that first, and put it in data. It may "
            f"use arithmetic and {listing(sorted((*_NUMPY, *_PATSY), key=str.lower), 30)}; and "
            f"{CONCURRENT}(x) and (1 | subject) as terms of their own."
        )
    _check_meaning(node, code)
    found = [name for child in children for name in _names(child, code)]
    if isinstance(node, ast.Call):
        _check_sizes(node, code)
    return found


def _is_contrast(argument: ast.AST, call: ast.Call) -> bool:
    name = argument.value if isinstance(argument, ast.keyword) else argument
    in_c = ast.unparse(call.func) == "C" and argument not in call.args[:1]
    return in_c and isinstance(name, ast.Name) and name.id in _CONTRASTS


def _check_meaning(node: ast.AST, code: str) -> None:
    """Python binds & and | before comparisons, and R after."""
    if isinstance(node, ast.Compare):
        sides = [node.left, *node.comparators]
        if any(isinstance(each, ast.BinOp) and isinstance(each.op, _LOGIC) for each in sides):
            raise InputError(f"In {code!r}, put each comparison in brackets: I((a > 1) & (b < 2)).")


def _check_sizes(call: ast.Call, code: str) -> None:
    for name, position in _SIZES.get(ast.unparse(call.func), {}).items():
        given = [*call.args[position:][:1], *(k.value for k in call.keywords if k.arg == name)]
        for node in given:
            size = np.inf if _names(node, code) else _constant(node)
            if size is not None and not (is_number(size) and 0 <= size <= MOST_COLUMNS):
                raise InputError(f"In {code!r}, {name} must be a number of at most {MOST_COLUMNS}.")


def _constant(node: ast.expr) -> Any:
    try:
        with np.errstate(all="ignore"):
            return ENVIRONMENT.eval(runnable(ast.unparse(node), as_in_r=True))
    except (ArithmeticError, NameError, TypeError, ValueError):
        return np.nan


def _by_default(call: ast.Call, name: str, value: Any, position: int) -> None:
    if len(call.args) <= position and all(each.arg != name for each in call.keywords):
        call.keywords.append(ast.keyword(name, ast.Constant(value)))


def _called(function: str, argument: ast.expr) -> ast.Call:
    return ast.Call(ast.Name(function), [argument], [])


class _Rewriter(ast.NodeTransformer):
    """Unless it is `as_in_r`, `scale` divides by patsy's standard deviation, as in format 2."""

    def __init__(self, as_in_r: bool) -> None:
        self.as_in_r = as_in_r

    def visit_Name(self, node: ast.Name) -> ast.AST:
        return _parsed(lookup(node.id)).body

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        return node

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        left, right = self.visit(node.left), self.visit(node.right)
        if isinstance(node.op, ast.BitXor):
            return ast.BinOp(left, node.op, right)
        kind = "_truth" if isinstance(node.op, _LOGIC) else "_number"
        return ast.BinOp(_called(kind, left), node.op, _called(kind, right))

    def visit_Call(self, node: ast.Call) -> ast.AST:
        function = ast.unparse(node.func)
        if function == "Q":
            return _parsed(lookup(variables_in(ast.unparse(node))[0])).body

        def visited(each: Any) -> Any:
            return each if _is_contrast(each, node) else self.visit(each)

        found = ast.Call(
            node.func, list(map(visited, node.args)), list(map(visited, node.keywords))
        )
        if function.removeprefix("np.") in _NUMPY:
            found.args = [_called("_number", each) for each in found.args]
        for name, position in _SIZES.get(function, {}).items():  # which must be whole numbers
            for each in found.keywords:
                each.value = (
                    _called("int", each.value)
                    if each.arg == name and isinstance(each.value, ast.BinOp)
                    else each.value
                )
            found.args = [
                _called("int", each) if i == position and isinstance(each, ast.BinOp) else each
                for i, each in enumerate(found.args)
            ]
        if function == "scale" and self.as_in_r:
            _by_default(found, "ddof", 1, position=3)
        return found
