"""Fit a functional linear model, and test its terms."""

from __future__ import annotations

import copy
import itertools
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fdmix.data.alignment import check_within
from fdmix.data.fdata import FData
from fdmix.errors import InputError, listing, warn
from fdmix.numerics import shrinkage, term_tests
from fdmix.numerics.arrays import TINY, Floats
from fdmix.numerics.dependence import RowDependence
from fdmix.numerics.shrinkage import Block, BlockPrior, ShrunkenFit
from fdmix.regression import assumptions, concurrent
from fdmix.regression.concurrent import ConcurrentEffects
from fdmix.regression.design import INTERCEPT, Directions, ModelMatrix, smooth_functions
from fdmix.regression.formula import Formula
from fdmix.regression.frame import FormulaVariables, as_mapping
from fdmix.regression.response import Response
from fdmix.regression.state import FLMOptions, FLMState, concurrent_curves, dependence_of

_ORDERS = (2, 1, 0)  # the derivatives of a coefficient function that may be penalised
_FOR_SMOOTHNESS = 1.0  # in log likelihood: what each lower order must gain
_REFILLS = 2  # of the gaps in a response, each time about the last fit
_WAYS_TO_BEND = ((True, False), (False, True), (False, False))  # straight along t, along s
_NEGLIGIBLE = 1e-9  # of the scores along a curve's first direction: only rounding varies less
_MOST_TESTED = 8  # directions of a curve
_ROWS_FOR_EACH_TESTED = 8


class _Candidate(NamedTuple):
    """The fit under one choice of the derivatives that are penalised."""

    design: ModelMatrix
    matrix: Floats
    posterior: ShrunkenFit
    separated: bool
    evidence: Floats  # of each coordinate of the response

    def beats(self, other: _Candidate) -> bool:
        gain = (self.evidence - other.evidence) @ shrinkage.importance(other.posterior.noise)
        lowered = sum(other.design.orders.values()) - sum(self.design.orders.values())
        return not self.separated and gain > _FOR_SMOOTHNESS * lowered


class _Setting(NamedTuple):
    """What stays the same while the penalties are chosen."""

    response: Response
    basis: Directions
    rows: RowDependence

    def whitened(self, values: Floats) -> Floats:
        """The rows made independent. Under a family, that is left until the weights are known."""
        plain = self.response.family is not None or not self.rows.rotates
        return values if plain else self.rows.whitened(values)


def fit(formula: Any, data: Any, options: FLMOptions) -> FLMState:
    formula = Formula.parse(formula, as_mapping(data))
    given = FormulaVariables.of(data, formula.variables)
    train = _complete_rows(given)
    response, bare = Response.of(formula, train, options.family), ModelMatrix(formula, train)
    _check_terms(bare, response, options)
    design = bare.with_orders(dict.fromkeys(bare.frame.curves, _ORDERS[0]), options.n_basis)
    _check_identified(design, design.matrix(train))

    rows, slopes = dependence_of(design, options.errors), None
    if formula.concurrent:
        slopes, response = _concurrent(design, response, rows, options.n_basis)
    problem = _Setting(response, response.basis(), rows)
    coordinates = _coordinates(design, problem)
    if response.family is None:
        problem = problem._replace(rows=rows.fitted_to(_leading(design), coordinates))

    best = _candidate(design, problem, coordinates)
    for code, order in itertools.product(bare.frame.curves, _ORDERS[1:]):
        rougher = bare.with_orders({**best.design.orders, code: order}, options.n_basis)
        found = _candidate(rougher, problem, coordinates)
        best = found if found.beats(best) else best
    return _tested(
        FLMState(
            data={name: copy.copy(each) for name, each in as_mapping(data).items()},
            options=options,
            design=best.design,
            basis=problem.basis.functions,
            posterior=best.posterior,
            tests=np.empty(0),
            left_out=len(given) - len(train),
            separated=best.separated,
            concurrent=slopes,
            correlation=problem.rows.correlation,
            by_subject=rows.by_subject,
        ),
        coordinates,
    )


def _check_terms(design: ModelMatrix, response: Response, options: FLMOptions) -> None:
    if (group := design.formula.group) is not None:
        column = design.train.columns[group]
        if isinstance(column, FData) or not 1 < len(set(column)) < len(column):
            raise InputError(
                f"(1 | {group}) needs at least two subjects, and some with several rows; name a "
                "variable that says whose each row is."
            )
        if response.family is not None or options.errors == "serial":
            raise InputError(
                f'(1 | {group}) goes with neither a family nor errors="serial"; leave one out, or '
                f"give each subject a fixed effect with C({group})."
            )
    for code in design.formula.concurrent:
        if response.curves is None:
            raise InputError(f"concurrent({code}) needs curves as the response; write just {code}.")
        check_within(response.curves, design.curves[code])


def _coordinates(design: ModelMatrix, problem: _Setting) -> Floats:
    """The response's coordinates in its basis. Its gaps are filled anew about each fit."""
    response, functions = problem.response, problem.basis.functions
    found, alike = (
        response.coordinates(functions),
        problem._replace(rows=RowDependence(problem.rows.order)),
    )
    for _ in range(_REFILLS * np.isnan(response.values).any()):
        fit = _candidate(design, alike, found)
        found = response.coordinates(
            functions, fit.matrix @ fit.posterior.coefficients.T @ functions
        )
    return found


def _concurrent(
    design: ModelMatrix, response: Response, rows: RowDependence, n_basis: int
) -> tuple[ConcurrentEffects, Response]:
    """The slopes of the concurrent terms, and the response less their effect."""
    assert response.curves is not None
    y, others = response.curves, _leading(design)
    curves, residuals = concurrent_curves(design, response, design.train), y.values.copy()
    if np.isnan(residuals).any():
        problem = _Setting(response, response.basis(), RowDependence(rows.order))
        fit = _candidate(design, problem, _coordinates(design, problem))
        residuals -= fit.matrix @ fit.posterior.coefficients.T @ problem.basis.functions
    else:
        residuals -= others @ np.linalg.lstsq(others, residuals)[0]
    smooth = smooth_functions(y.t, y.weights, min(n_basis, len(response.basis().functions) + 4))
    found = concurrent.fit(curves, residuals, others, y.weights, smooth, rows)
    rest = y - found.effect(curves)
    return found, replace(response, values=rest.values, curves=rest)


def _leading(design: ModelMatrix) -> Floats:
    """The columns without a penalty, and the first few directions of each curve."""
    matrix, sources = design.matrix(design.train), design.sources
    curves = max(len(np.unique(sources[design.of_curves])), 1)
    most = np.clip(len(matrix) // (4 * curves), 2, 2 * _MOST_TESTED)
    return term_tests.span(matrix[:, design.places < most])


def _tested(fit: FLMState, coordinates: Floats) -> FLMState:
    """The fit with its tests, and with the residuals that its intervals need."""
    rows, family, matrix = fit.dependence, fit.response.family, fit.matrix
    if rows.rotates or rows.robust:
        linear, root = matrix @ fit.posterior.coefficients.T, np.sqrt(fit.weights)[:, None]
        if family is not None:
            coordinates = family.working(linear, coordinates)[1]
        matrix, coordinates = rows.whitened(root * matrix), rows.whitened(root * coordinates)
        fit = replace(fit, residuals=coordinates - rows.whitened(root * linear))
    tests = [
        _test(fit, matrix, coordinates, term) for term in fit.design.terms if term != INTERCEPT
    ]
    fit = replace(fit, tests=np.reshape(tests, (-1, len(term_tests.NO_TEST))))
    assumptions.warn_of_broken(fit)
    return fit


def _complete_rows(given: FormulaVariables) -> FormulaVariables:
    """The rows that lack no variable, with only the levels that they have."""
    lacking = np.any([np.zeros(len(given), dtype=bool), *given.missing().values()], axis=0)
    if (count := (~lacking).sum()) < 3:
        raise InputError(f"A regression needs 3 complete rows, and has {count}; give it more.")
    kept = given
    if lacking.any():
        rows, kept = given.rows_in_words(lacking), given[~lacking]
        warn(f"{listing(given.missing())} is missing in {rows}, which FLM leaves out.")
    columns = {
        name: x.remove_unused_categories() if isinstance(x, pd.Categorical) else x
        for name, x in kept.columns.items()
    }
    return FormulaVariables(kept.labels, columns)


def _check_identified(design: ModelMatrix, matrix: Floats) -> None:
    """The columns that no penalty holds must leave some rows over, and none may repeat others."""
    free = np.isinf(design.variances)
    if free.sum() >= len(matrix):
        raise InputError(
            f"The model has {free.sum()} coefficients without a penalty, and only {len(matrix)} "
            "rows; use fewer terms or levels."
        )
    sizes = np.linalg.norm(matrix, axis=0) + 1e-7 * np.sqrt(len(matrix)) * np.abs(design.centres)
    added = np.abs(np.linalg.qr(matrix[:, free] / (sizes[free] + TINY)).R.diagonal())
    if (repeated := added < 1e-6).any():
        name = design.columns[design.sources[free][repeated.argmax()]].name
        raise InputError(
            f"{name} is constant, or follows from the other terms, so its effect cannot be told "
            "from theirs; leave one of them out."
            + ' A cubic spline may need constraints="center".'
            * ("cr(" in name or "cc(" in name)
        )


def _prior(design: ModelMatrix, basis: Directions) -> BlockPrior:
    """A term has a penalty for each way in which it can bend: along either time, or along both."""
    along, across, blocks = basis.variances, design.variances, []
    for term, straight in itertools.product(np.unique(design.owners), _WAYS_TO_BEND):
        rows = np.flatnonzero(np.isinf(along) == straight[0])
        columns = np.flatnonzero((np.isinf(across) == straight[1]) & (design.owners == term))
        if len(rows) and len(columns):
            shapes = np.outer(np.minimum(along[rows], 1), np.minimum(across[columns], 1))
            blocks.append(Block(rows, columns, shapes))
    return BlockPrior((len(along), len(across)), blocks)


def _candidate(design: ModelMatrix, problem: _Setting, coordinates: Floats) -> _Candidate:
    matrix, coordinates = (
        problem.whitened(design.matrix(design.train)),
        problem.whitened(coordinates),
    )
    prior, family = _prior(design, problem.basis), problem.response.family
    if family is None:
        posterior, separated = shrinkage.gaussian(matrix, coordinates, prior), False
    else:
        posterior, separated = shrinkage.generalised(matrix, coordinates[:, 0], prior, family)
    evidence = shrinkage.evidence(posterior, matrix, coordinates, family)
    return _Candidate(design, matrix, posterior, separated, evidence)


def _test(fit: FLMState, matrix: Floats, coordinates: Floats, term: str) -> term_tests.TermTest:
    """Whether the term adds anything to all the others.

    Curves are tested along their leading directions, which owe nothing to the response, so that no
    choice of penalty flatters the test. The first 1, 2, 4 and 8 are tried, so that a plain effect
    does not pay for the degrees of freedom that an intricate one needs.
    """
    design, posterior, response = fit.design, fit.posterior, fit.response
    rows = None if fit.residuals is None else fit.dependence
    own, freedoms = design.owners == design.terms.index(term), posterior.freedoms()
    if response.curves is None and rows is None and not design.of_curves[own].any():
        spare = np.inf if response.family else len(matrix) - freedoms.sum()
        covariance = posterior.inverses[0][np.ix_(own, own)]
        return term_tests.wald_test(posterior.coefficients[0, own], covariance, spare)

    sources, places, n = design.sources, design.places, len(matrix)
    each = np.clip(n // (_ROWS_FOR_EACH_TESTED * len(np.unique(sources[own]))), 2, _MOST_TESTED)
    sizes = np.linalg.norm(matrix, axis=0)
    varies = sizes > _NEGLIGIBLE * np.array([sizes[sources == j].max() for j in sources])
    nested = term_tests.nested_sizes(each) if design.of_curves[own].any() else [1]
    tested = [matrix[:, own & varies & (places < size)] for size in nested]
    # The other curves are held fixed along well more directions than their fit has used.
    used = np.bincount(sources, freedoms.max(0))
    reach = np.maximum(np.minimum(2 * used + 4, n / 3 * used / used.sum()), used)
    others = matrix[:, ~own & varies & (places < reach[sources])]
    if response.family is None or rows is not None:
        tests = [_f_test(fit, columns, others, coordinates) for columns in tested]
    else:
        outcomes, rest, family = coordinates[:, 0], matrix[:, ~own], response.family
        start = family.start(rest, outcomes) if rest.size else np.zeros(0)
        null, _ = shrinkage.mode(rest, outcomes, posterior.precisions[0, ~own], start, family)
        means = family.means(rest @ null)
        tests = [term_tests.score_test(x, others, outcomes, means, family) for x in tested]
    return term_tests.best_of_nested(tests, [columns.shape[1] for columns in tested])


def _f_test(
    fit: FLMState, tested: Floats, others: Floats, coordinates: Floats
) -> term_tests.TermTest:
    """The F test, in which the error of any concurrent slopes adds to what chance explains."""
    rows = None if fit.residuals is None else fit.dependence
    test = term_tests.f_test(tested, others, coordinates, rows)
    if fit.concurrent is None:
        return test
    added = term_tests.beyond(tested, term_tests.span(others))
    curves = concurrent_curves(fit.design, fit.response, fit.design.train)
    if rows is not None:
        curves = np.array(list(map(rows.whitened, curves)))
    more = np.sum(fit.concurrent.variance(added.T @ curves) @ fit.response.weights)
    explained = np.sum((added.T @ coordinates) ** 2)
    statistic = explained / (explained / (test.statistic + TINY) + more + TINY)
    return term_tests.from_f(statistic, test.df, test.residual_df)
