"""Formulas, which patsy parses, and their factors.

A factor may call only a few known functions, so that a formula holds no code.
"""

from __future__ import annotations

import ast
import keyword
import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from tokenize import TokenError
from typing import Any

import numpy as np
import patsy

from fdmix.data.fdata import FData
from fdmix.errors import InputError, is_number, listing

_MOST_CHARACTERS = 20_000
_MOST_FACTORS = 8  # in one term

_IN_QUOTES = r"""("[^"]*"|'[^']*')"""
_DOT = re.compile(_IN_QUOTES + r"|(?<![\w.)])\.(?![\w.])")
_CARET = re.compile(_IN_QUOTES + r"|\^")

MOST_COLUMNS = 500
CONCURRENT = "concurrent"
PERIODIC = "periodic"

_LINEAR = (
    "write just {x}, which gets a coefficient function over its whole domain, or periodic({x}) for "
    "one whose ends meet"
)
_SMOOTH = (
    "for the linear effect of curves, write just their name; for a smooth effect of a number z, "
    "cr(z, df=5); and for a random effect, (1 | subject)"
)
#: What to write for the terms of R, refund and mgcv. {x} is a term's first argument.
_INSTEAD = {
    **dict.fromkeys(("lf", "ff", "fpc", "ffpc", "peer"), _LINEAR),
    **dict.fromkeys(
        ("af", "sff"),
        "the effect of curves is linear here, so write just {x}, or {x} + I({x}^2) to let it bend",
    ),
    "s": _SMOOTH,
    **dict.fromkeys(("te", "ti", "t2"), "for numbers a and b, write cr(a, df=4) * cr(b, df=4)"),
    "re": "for a random intercept, write (1 | {x})",
    **dict.fromkeys(("factor", "ordered"), "write C({x})"),
    "ns": "write cr({x}, df=4), with as many df as you need",
    "poly": "write {x} + I({x}^2), with as many powers as you need",
    "offset": "there is no offset, but {x} can be a term, with a coefficient that is estimated",
    PERIODIC: "periodic(x) takes one set of curves, and goes around the rest: periodic(log(x))",
}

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


@dataclass(frozen=True)
class Formula:
    """A parsed formula: its response, its terms, and any concurrent or random ones."""

    text: str
    response: str
    terms: tuple[tuple[str, ...], ...]  # each is its factors; the intercept has none
    concurrent: tuple[str, ...] = ()  # the factors inside concurrent(...)
    group: str | None = None  # the variable of (1 | group)
    as_in_r: bool = True  # it is not in a file of format 2, where ^ is Python's

    @classmethod
    def parse(cls, text: Any, names: Iterable[str] = (), as_in_r: bool = True) -> Formula:
        """A dot stands for all of `names` but the response's."""
        if not isinstance(text, str) or text.count("~") < 1:
            raise InputError(f'formula={text!r:.60} must be text such as "fat ~ spectrum + age".')
        if len(text) > _MOST_CHARACTERS:
            raise InputError(f"The formula has over {_MOST_CHARACTERS:,} characters; shorten it.")
        left, right = text.split("~", 1)
        if _with_dot(right, "") != right:
            others = [
                _quoted(name)
                for name in names
                if name not in variables_in(_with_powers(left).strip())
            ]
            text = f"{left}~{_with_dot(right, _bracketed(' + '.join(others) or '1', right))}"
        try:
            response, terms = _parts(_with_powers(text) if as_in_r else text)
            alone = [term[0] for term in terms if len(term) == 1]
            groups = {code: group for code in alone if as_in_r and (group := grouping_in(code))}
            concurrent = {code: own for code in alone if (own := inside(CONCURRENT, code))}
            terms = tuple(
                term for term in terms if term not in [(each,) for each in groups | concurrent]
            )
            found = cls(
                text,
                response,
                terms,
                (*concurrent.values(),),
                next(iter(groups.values()), None),
                as_in_r,
            )
            _ = found.variables  # which refuses anything that could run
        except (patsy.PatsyError, SyntaxError, TokenError, RecursionError) as error:
            cause = getattr(error, "message", error)
            raise InputError(f"Cannot read the formula {text!r:.200}: {cause}; mend it.") from None
        if len(groups) > 1 or (as_in_r and any(map(grouping_in, found.factors))):
            raise InputError(
                "A formula can have one (1 | subject), as a term of its own; drop the rest."
            )
        if any(inside(PERIODIC, code) for code in (response, *found.concurrent)):
            raise InputError(
                f"{PERIODIC}(x) goes around neither the response nor a concurrent term; leave it "
                "out there."
            )
        if not terms:
            raise InputError(
                f"The formula {text!r} needs an intercept or an ordinary term; add one."
            )
        return found

    def updated(self, text: Any) -> Any:
        """A new formula's text, in which a dot on either side stands for this one's, as in R."""
        if not isinstance(text, str) or "~" not in text:
            return text
        (left, right), old = text.split("~", 1), self.text.split("~", 1)[1].strip()
        left = _with_dot(left.strip() or ".", self.response)
        first = right.strip().startswith(".") and right.strip()[1:].lstrip()[:1] in ("", "+", "-")
        return f"{left} ~{_with_dot(right, old if first else f'({old})')}"

    @property
    def factors(self) -> list[str]:
        return list(dict.fromkeys(factor for term in self.terms for factor in term))

    @property
    def predictors(self) -> list[str]:
        codes = [*self.factors, *self.concurrent]
        return list(dict.fromkeys(name for code in codes for name in variables_in(code)))

    @property
    def variables(self) -> list[str]:
        group = [] if self.group is None else [self.group]
        return list(dict.fromkeys([*variables_in(self.response), *self.predictors, *group]))


def _parts(text: str) -> tuple[str, tuple[tuple[str, ...], ...]]:
    """The response, and the factors of each term."""
    if _most_terms(patsy.parse_formula.parse_formula(text)) > 4 * MOST_COLUMNS:
        raise InputError(f"The formula has over {MOST_COLUMNS} terms; use fewer interactions.")
    parsed = patsy.ModelDesc.from_formula(text)
    responses = [factor.code for term in parsed.lhs_termlist for factor in term.factors]
    if len(responses) != 1 or not parsed.rhs_termlist:
        raise InputError(f"The formula {text!r} must have one response before ~, and a term after.")
    terms = tuple(tuple(each.code for each in term.factors) for term in parsed.rhs_termlist)
    if max(map(len, terms)) > _MOST_FACTORS:
        raise InputError(f"A term joins more than {_MOST_FACTORS} variables; use fewer.")
    return responses[0], terms


def _most_terms(node: Any) -> float:
    """How many terms the operators could make, without making them."""
    sizes = [_most_terms(each) for each in node.args]
    if len(sizes) < 2:
        return max(sizes, default=1)
    if node.type == "**":  # all choices of up to so many
        power, count = str(node.args[1].token.extra), int(sizes[0])
        most = int(power) if power.isdecimal() and len(power) < 3 else 99
        return min(sum(math.comb(count, k) for k in range(1, most + 1)), 10**9)
    return min(
        {":": math.prod(sizes), "*": math.prod(sizes) + sum(sizes)}.get(node.type, sum(sizes)), 1e9
    )


def _with_powers(text: str) -> str:
    return _CARET.sub(lambda found: found[1] or "**", text)


def _with_dot(text: str, meaning: str) -> str:
    return _DOT.sub(lambda found: found[1] or meaning, text)


def _bracketed(terms: str, right: str) -> str:
    return terms if right.strip() == "." else f"({terms})"


def _quoted(name: str) -> str:
    return name if name.isidentifier() and not keyword.iskeyword(name) else f"Q({name!r})"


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
    """A factor that shows as the user wrote it, and runs as `_Rewriter` rewrote it."""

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
    """The code that patsy runs. With `centred`, a cubic spline leaves the constant out."""
    tree = _parsed(inside(PERIODIC, code) or code)
    if (
        centred
        and isinstance(call := tree.body, ast.Call)
        and ast.unparse(call.func) in ("cr", "cc")
    ):
        _by_default(call, "constraints", "center", position=5)
    return ast.unparse(_Rewriter(as_in_r).visit(tree))


def variables_in(code: str) -> list[str]:
    """The variables of one factor, which may hold only arithmetic and known functions."""
    return _names(_parsed(inside(PERIODIC, code) or code), code)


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
        advice = "C(...) for a factor" if "as.factor(" in code else 'Q("...") for such a name'
        raise InputError(f"Cannot read {code!r:.200} in the formula; write {advice}.") from None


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
        if function in _INSTEAD:
            advice = _INSTEAD[function].format(x=ast.unparse(node.args[0]) if node.args else "x")
            raise InputError(f"A formula cannot hold {code!r:.200}; {advice}.")
        pointwise = function.removeprefix("np.") in _NUMPY and len(children) == 1
        allowed = pointwise or (function in (*_PATSY, *_CONTRASTS) and function != "Q")
    if not allowed:
        raise InputError(
            f"A formula cannot hold {code!r:.200}; compute that first, and put it in data. It may "
            f"use arithmetic and {listing(sorted((*_NUMPY, *_PATSY), key=str.lower), 30)}; and "
            f"{PERIODIC}(x), {CONCURRENT}(x) and (1 | subject) as terms of their own."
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
    """Rewrites a factor so that it looks its variables up by name, and computes as R does.

    Unless it is `as_in_r`, `scale` divides by patsy's standard deviation, as in format 2.
    """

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
