"""Formulas, which patsy parses."""

from __future__ import annotations

import keyword
import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from tokenize import TokenError
from typing import Any

import patsy

from fdmix.errors import InputError
from fdmix.regression.expressions import CONCURRENT, MOST_COLUMNS, grouping_in, inside, variables_in

_MOST_CHARACTERS = 20_000
_MOST_FACTORS = 8  # in one term

_IN_QUOTES = r"""("[^"]*"|'[^']*')"""
_DOT = re.compile(_IN_QUOTES + r"|(?<![\w.)])\.(?![\w.])")
_CARET = re.compile(_IN_QUOTES + r"|\^")


@dataclass(frozen=True)
class Formula:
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
        if not terms:
            raise InputError(
                f"The formula {text!r} needs an intercept or an ordinary term; add one."
            )
        return found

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
    """How many the operators could make, without making them."""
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
