"""Formulas, which patsy parses. They may call only a few known functions, so they hold no code."""

from __future__ import annotations

import ast
import keyword
import re
from collections.abc import Iterable
from dataclasses import dataclass
from tokenize import TokenError
from typing import Any

import numpy as np
import patsy

from fdmix.errors import InputError, listing

_NUMPY = ("abs", "cos", "exp", "log", "log10", "log1p", "log2", "sin", "sqrt", "square")
_PATSY = ("C", "I", "Q", "bs", "cc", "center", "cr", "scale", "standardize")
_CONTRASTS = ("Diff", "Helmert", "Poly", "Sum", "Treatment")
_PLAIN = (
    *(ast.Expression, ast.Constant, ast.List, ast.Tuple, ast.keyword, ast.Load),
    *(ast.BinOp, ast.UnaryOp, ast.Compare, ast.operator, ast.unaryop, ast.cmpop),
)
_DOT = re.compile(r"""("[^"]*"|'[^']*')|(?<![\w.)])\.(?![\w.])""")

#: What a formula can use, besides its variables and patsy's own functions.
ENVIRONMENT = patsy.EvalEnvironment([{"np": np, **{name: getattr(np, name) for name in _NUMPY}}])


@dataclass(frozen=True)
class Formula:
    text: str
    response: str
    terms: tuple[tuple[str, ...], ...]  # each is its factors; the intercept has none

    @classmethod
    def parse(cls, text: Any, names: Iterable[str] = ()) -> Formula:
        """A dot stands for all of `names` but the response's."""
        if not isinstance(text, str) or text.count("~") < 1:
            raise InputError(f'formula={text!r:.60} must be text such as "fat ~ spectrum + age".')
        left, right = text.split("~", 1)
        if _with_dot(right, "") != right:
            others = [_quoted(name) for name in names if name not in variables_in(left.strip())]
            text = f"{left}~{_with_dot(right, _bracketed(' + '.join(others) or '1', right))}"
        try:
            parsed = patsy.ModelDesc.from_formula(text)
        except (patsy.PatsyError, SyntaxError, TokenError) as error:
            cause = getattr(error, "message", error)
            raise InputError(f"Cannot read the formula {text!r}: {cause}; mend it.") from None
        responses = [factor.code for term in parsed.lhs_termlist for factor in term.factors]
        if len(responses) != 1 or not parsed.rhs_termlist:
            raise InputError(
                f"The formula {text!r} must have one response before ~, and a term after."
            )
        terms = tuple(tuple(each.code for each in term.factors) for term in parsed.rhs_termlist)
        for code in (*responses, *(code for term in terms for code in term)):
            variables_in(code)  # which refuses anything that could run
        return cls(text, responses[0], terms)

    def updated(self, text: Any) -> Any:
        """As in R, a dot on either side stands for this formula's."""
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
        return list(dict.fromkeys(name for code in self.factors for name in variables_in(code)))

    @property
    def variables(self) -> list[str]:
        return list(dict.fromkeys([*variables_in(self.response), *self.predictors]))


def variables_in(code: str) -> list[str]:
    """Those of one factor, which may hold only arithmetic and calls of known functions."""
    try:
        return _names(ast.parse(code, mode="eval"), code)
    except SyntaxError:
        raise InputError(
            f'Cannot read {code!r} in the formula; write Q("...") for such a name.'
        ) from None


def _names(node: ast.AST, code: str) -> list[str]:
    if isinstance(node, ast.Name):
        return [] if node.id in _CONTRASTS else [node.id]
    if isinstance(node, ast.Attribute) and ast.unparse(node) == "np.pi":
        return []
    children = list(ast.iter_child_nodes(node))
    if isinstance(node, ast.Call):
        function, children = ast.unparse(node.func), [*node.args, *node.keywords]
        if function == "Q" and len(children) == 1 and isinstance(children[0], ast.Constant):
            return [str(children[0].value)]
        known = function.removeprefix("np.") in _NUMPY or function in (*_PATSY, *_CONTRASTS)
        allowed = known and function != "Q"
    else:
        allowed = isinstance(node, _PLAIN)
    if not allowed:
        raise InputError(
            f"A formula cannot hold {code!r}; compute that first, and put it in data. It may use "
            f"arithmetic and {listing(sorted((*_NUMPY, *_PATSY), key=str.lower), 30)}."
        )
    return [name for child in children for name in _names(child, code)]


def _with_dot(text: str, meaning: str) -> str:
    return _DOT.sub(lambda found: found[1] or meaning, text)


def _bracketed(terms: str, right: str) -> str:
    return terms if right.strip() == "." else f"({terms})"


def _quoted(name: str) -> str:
    return name if name.isidentifier() and not keyword.iskeyword(name) else f"Q({name!r})"
