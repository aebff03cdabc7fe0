"""Fit a functional linear model, and test its terms."""

from __future__ import annotations

import copy
import itertools
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fdmix.errors import FitWarning, InputError, listing, warn
from fdmix.numerics import shrinkage, term_tests
from fdmix.numerics.arrays import TINY, Floats
from fdmix.numerics.shrinkage import Block, Posterior, Prior
from fdmix.regression.design import INTERCEPT, Design
from fdmix.regression.directions import Directions
from fdmix.regression.fit import FLMOptions, LinearFit
from fdmix.regression.formula import Formula
from fdmix.regression.response import Response
from fdmix.regression.variables import Variables, as_mapping

_ORDERS = (2, 1, 0)  # the derivatives of a coefficient function that may be penalised
_FOR_SMOOTHNESS = 1.0  # in log likelihood: what each lower order must gain
_REFILLS = 2  # of the gaps in a response, each time about the last fit
_WAYS_TO_BEND = ((True, False), (False, True), (False, False))  # straight along t, along s
_NEGLIGIBLE = 1e-9  # of the scores along a curve's first direction: only rounding varies less
_MOST_TESTED = 8  # directions of a curve
_ROWS_FOR_EACH_TESTED = 8


class _Candidate(NamedTuple):
    design: Design
    matrix: Floats
    posterior: Posterior
    separated: bool
    evidence: Floats  # of each coordinate of the response

    def beats(self, other: _Candidate) -> bool:
        gain = (self.evidence - other.evidence) @ shrinkage.importance(other.posterior.noise)
        lowered = sum(other.design.orders.values()) - sum(self.design.orders.values())
        return not self.separated and gain > _FOR_SMOOTHNESS * lowered


def fit(formula: Any, data: Any, options: FLMOptions) -> LinearFit:
    formula = Formula.parse(formula, as_mapping(data))
    given = Variables.of(data, formula.variables)
    train = _complete_rows(given)
    response, bare = Response.of(formula, train, options.family), Design(formula, train)
    basis = response.basis()
    design = bare.with_orders(dict.fromkeys(bare.curves, _ORDERS[0]), options.n_basis)
    _check_identified(design, design.matrix(train))

    coordinates = response.coordinates(basis.functions)
    best = _candidate(design, response, coordinates, basis)
    for _ in range(_REFILLS * np.isnan(response.values).any()):
        expected = best.matrix @ best.posterior.coefficients.T @ basis.functions
        coordinates = response.coordinates(basis.functions, expected)
        best = _candidate(design, response, coordinates, basis)
    for code, order in itertools.product(bare.curves, _ORDERS[1:]):
        rougher = bare.with_orders({**best.design.orders, code: order}, options.n_basis)
        found = _candidate(rougher, response, coordinates, basis)
        best = found if found.beats(best) else best
    if best.separated:
        warn(
            f"The terms separate the two outcomes of {response.name}, so a weak prior holds the "
            "coefficients back. Trust their signs more than their sizes.",
            FitWarning,
        )
    terms = [term for term in design.terms if term != INTERCEPT]
    tests = [_test(best, coordinates, response, term) for term in terms]
    return LinearFit(
        data={name: copy.copy(each) for name, each in as_mapping(data).items()},
        options=options,
        design=best.design,
        basis=basis.functions,
        posterior=best.posterior,
        tests=np.reshape(tests, (-1, len(term_tests.NO_TEST))),
        left_out=len(given) - len(train),
        separated=best.separated,
    )


def _complete_rows(given: Variables) -> Variables:
    """With only the levels that those rows have."""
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
    return Variables(kept.labels, columns)


def _check_identified(design: Design, matrix: Floats) -> None:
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
        )


def _prior(design: Design, basis: Directions) -> Prior:
    """A term has a penalty for each way in which it can bend: along either time, or along both."""
    along, across, blocks = basis.variances, design.variances, []
    for term, straight in itertools.product(np.unique(design.owners), _WAYS_TO_BEND):
        rows = np.flatnonzero(np.isinf(along) == straight[0])
        columns = np.flatnonzero((np.isinf(across) == straight[1]) & (design.owners == term))
        if len(rows) and len(columns):
            shapes = np.outer(np.minimum(along[rows], 1), np.minimum(across[columns], 1))
            blocks.append(Block(rows, columns, shapes))
    return Prior((len(along), len(across)), blocks)


def _candidate(
    design: Design, response: Response, coordinates: Floats, basis: Directions
) -> _Candidate:
    matrix, prior, binary = (
        design.matrix(design.train),
        _prior(design, basis),
        bool(response.levels),
    )
    if binary:
        posterior, separated = shrinkage.logistic(matrix, coordinates[:, 0], prior)
    else:
        posterior, separated = shrinkage.gaussian(matrix, coordinates, prior), False
    evidence = shrinkage.evidence(posterior, matrix, coordinates, binary)
    return _Candidate(design, matrix, posterior, separated, evidence)


def _test(fit: _Candidate, coordinates: Floats, response: Response, term: str) -> term_tests.Test:
    """Whether the term adds anything to all the others.

    Curves are tested along their leading directions, which owe nothing to the response, so that no
    choice of penalty flatters the test.
    """
    design, matrix, posterior = fit.design, fit.matrix, fit.posterior
    own, freedoms = design.owners == design.terms.index(term), posterior.freedoms()
    if response.curves is None and not design.of_curves[own].any():
        spare = np.inf if response.levels else len(matrix) - freedoms.sum()
        covariance = posterior.inverses[0][np.ix_(own, own)]
        return term_tests.wald_test(posterior.coefficients[0, own], covariance, spare)

    sources, n = design.sources, len(matrix)
    places = np.arange(len(sources)) - np.searchsorted(sources, sources)
    each = np.clip(n // (_ROWS_FOR_EACH_TESTED * len(np.unique(sources[own]))), 2, _MOST_TESTED)
    sizes = np.linalg.norm(matrix, axis=0)
    varies = sizes > _NEGLIGIBLE * np.array([sizes[sources == j].max() for j in sources])
    tested = own & varies & (places < each)
    # The other curves are held fixed along well more directions than their fit has used.
    used = np.bincount(sources, freedoms.max(0))
    reach = np.maximum(np.minimum(2 * used + 4, n / 3 * used / used.sum()), used)
    others = ~own & varies & (places < reach[sources])
    if response.levels is None:
        return term_tests.f_test(matrix[:, tested], matrix[:, others], coordinates)
    outcomes, rest = coordinates[:, 0], matrix[:, ~own]
    precisions = posterior.precisions[0, ~own]
    null, _ = shrinkage.logit_mode(rest, outcomes, precisions, np.zeros(rest.shape[1]))
    means = shrinkage.binomial().fitted(rest @ null)
    return term_tests.score_test(matrix[:, tested], matrix[:, others], outcomes, means)
