"""Linear models whose coefficients have Gaussian priors, with the priors' sizes from the data.

There may be several responses: the coordinates of a curve. Each has a regression of its own on
the same columns, and they share the sizes. Those maximise the marginal likelihood (REML).
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fdmix.numerics.arrays import TINY, Floats, Integers
from fdmix.numerics.families import Family

#: Times the logarithm of a size, added to the log likelihood. It keeps a size off zero, where a
#: band would allow for no bend at all (Chung and others, 2013).
OFF_ZERO = 0.6

_MOST_ROUNDS = 30
_STEP = 0.2  # between the logarithms of the sizes that are tried
_SETTLED = 0.25  # the change in those logarithms at which the rounds stop
_LIFTED = 5  # directions: once so many are fitted freely, OFF_ZERO pushes no further
_WEAK = 5.0  # logits for one standard deviation of a column: the spread of a weak prior


#: The covariance that noise gives some estimates, one for each response, if the rows are not alike
#: and independent. Each is a row of the argument, times the design's products with that response.
Noise = Callable[[Floats], Floats]


class Block(NamedTuple):
    """Coefficients whose variances are known up to one factor: the block's size."""

    responses: Integers
    columns: Integers
    shapes: Floats  # (response, column)


class BlockPrior(NamedTuple):
    """A normal prior on the coefficients, in blocks. One that is in no block has no penalty."""

    shape: tuple[int, int]  # (response, column)
    blocks: Sequence[Block]

    def precisions(self, sizes: Floats) -> Floats:
        found = np.zeros(self.shape)
        for block, size in zip(self.blocks, sizes, strict=True):
            found[np.ix_(block.responses, block.columns)] = 1 / (size * block.shapes)
        return found


@dataclass(frozen=True, eq=False)
class ShrunkenFit:
    """The posterior of the coefficients, under the likeliest sizes of their blocks."""

    coefficients: Floats  # (response, column)
    gram: Floats  # of the columns, weighted in a logit
    precisions: Floats  # (response, column): of the prior
    errors: Floats  # (response, response): their covariance, which is 1 in a logit

    @cached_property
    def inverses(self) -> Floats:
        """Of each response's posterior precision."""
        return _inverse(self._precision(self.precisions))

    @property
    def noise(self) -> Floats:
        return self.errors.diagonal()

    def freedoms(self) -> Floats:
        """The effective degrees of freedom of each coefficient."""
        return 1 - self.inverses.diagonal(axis1=1, axis2=2) * self.precisions

    def complexity(self) -> Floats:
        """What each response's marginal log likelihood takes from that at the coefficients."""
        precision = self._precision(self.precisions)
        prior = np.log(np.where(self.precisions > 0, self.precisions, 1)).sum(1)
        penalty = np.sum(self.precisions * self.coefficients**2, axis=1)
        return (penalty + np.linalg.slogdet(precision)[1] - prior) / 2

    def variances(self, contrasts: Floats, basis: Floats, noise: Noise | None = None) -> Floats:
        """Over (contrast, point), of ``contrasts @ coefficients.T @ basis``.

        It adds the error that noise causes, which is correlated between responses, and the bias of
        shrinking as the prior expects it.
        """
        return self._variances(contrasts, basis, self.inverses, self.precisions, noise)

    def undersmoothed(
        self, contrasts: Floats, basis: Floats, kept: Floats, noise: Noise | None = None
    ) -> tuple[Floats, Floats]:
        """Those values and their variances, with only the share `kept` of each column's penalty."""
        inverses = _inverse(self._precision(self.precisions * kept))
        moments = self._precision(self.precisions) @ self.coefficients[..., None]
        values = contrasts @ (inverses @ moments)[..., 0].T @ basis
        return values, self._variances(contrasts, basis, inverses, self.precisions * kept**2, noise)

    def _precision(self, prior: Floats) -> Floats:
        """Each response's posterior precision, under these precisions of the prior."""
        return _with_prior(self.gram / self.noise[:, None, None], prior)

    def _variances(
        self, contrasts: Floats, basis: Floats, inverses: Floats, bias: Floats, noise: Noise | None
    ) -> Floats:
        """`bias` is the square of the penalty that was applied, times the prior's variance."""
        found = np.empty((len(contrasts), basis.shape[1]))
        correlated = self.errors / np.outer(self.noise, self.noise)
        for row, contrast in zip(found, contrasts, strict=True):
            pulls = inverses @ contrast
            if noise is None:
                covariance = correlated * (pulls @ self.gram @ pulls.T)
            else:
                covariance = noise(pulls / self.noise[:, None])
            covariance += np.diag(np.sum(bias * pulls**2, axis=1))
            row[:] = np.sum(basis * (covariance @ basis), axis=0)
        return found.clip(0)


def gaussian(design: Floats, responses: Floats, prior: BlockPrior) -> ShrunkenFit:
    """`responses` are over (row, response)."""
    n, gram, moments = len(design), design.T @ design, responses.T @ design
    free = design[:, prior.precisions(np.ones(len(prior.blocks)))[0] == 0]
    left = responses - free @ np.linalg.lstsq(free, responses)[0]
    floor = 1e-13 * np.mean(left**2) + 1e-26 * np.mean(responses**2) + 1e-200
    noise = np.mean(left**2, axis=0) + floor
    sizes = _first_sizes(gram / noise[:, None, None], prior)
    for _ in range(_MOST_ROUNDS):
        before, totals = sizes, (np.sum(responses**2 / noise), n) if len(noise) == 1 else None
        grams, scaled_moments = gram / noise[:, None, None], moments / noise[:, None]
        sizes, scale = _next_sizes(grams, scaled_moments, noise, prior, sizes, totals)
        noise = np.maximum(scale * noise, floor)
        precisions = prior.precisions(sizes)
        inverses = _inverse(_with_prior(gram / noise[:, None, None], precisions))
        coefficients = (inverses @ (moments / noise[:, None])[..., None])[..., 0]
        used = np.sum(1 - inverses.diagonal(axis1=1, axis2=2) * precisions, axis=1)
        scaled = (responses - design @ coefficients.T) / np.sqrt(np.maximum(n - used, 0.5))
        fitted_with, noise = noise, np.sum(scaled**2, axis=0) + floor
        if np.abs(np.log(np.r_[sizes / before, noise / fitted_with])).max() < _SETTLED:
            break
    errors = scaled.T @ scaled + floor * np.eye(len(noise))
    precisions = precisions * (fitted_with / noise)[:, None]  # which leaves the coefficients
    return ShrunkenFit(coefficients, gram, precisions, errors)


def evidence(
    posterior: ShrunkenFit, design: Floats, responses: Floats, family: Family | None
) -> Floats:
    """Each response's marginal log likelihood, up to a constant; for a family, by Laplace."""
    linear, noise = design @ posterior.coefficients.T, posterior.noise
    if family is not None:
        fit = np.sum(responses * linear - family.cumulant(linear), axis=0)
    else:
        fit = -np.sum((responses - linear) ** 2 / noise + np.log(noise), axis=0) / 2
    return fit - posterior.complexity()


def importance(noise: Floats) -> Floats:
    """Each response's weight in the likelihood.

    Curves that are very smooth have many coordinates that hardly vary. At full weight, those would
    outvote the few that make the curve, and call for a penalty that flattens it.
    """
    return np.minimum(noise / noise.mean(), 1)


def generalised(
    design: Floats, outcomes: Floats, prior: BlockPrior, family: Family
) -> tuple[ShrunkenFit, bool]:
    """And whether the outcomes are separated, in which case a weak prior is added."""
    posterior, settled = _generalised(design, outcomes, prior, family, np.zeros(design.shape[1]))
    if settled:
        return posterior, False
    return _generalised(design, outcomes, prior, family, np.mean(design**2, axis=0) / _WEAK**2)[
        0
    ], True


def _generalised(
    design: Floats, outcomes: Floats, prior: BlockPrior, family: Family, ridge: Floats
) -> tuple[ShrunkenFit, bool]:
    """The sizes are those of the working linear model."""
    sizes = _first_sizes((design.T @ design * family.usual_weight(outcomes))[None], prior)
    coefficients = family.start(design, outcomes)
    for _ in range(_MOST_ROUNDS):
        precisions = prior.precisions(sizes) + ridge
        coefficients, settled = mode(design, outcomes, precisions[0], coefficients, family)
        weights, working = family.working(design @ coefficients, outcomes)
        gram, moments = (design.T * weights) @ design, design.T @ (weights * working)
        if not settled:
            break
        held = (gram + np.diag(ridge))[None]
        proposed, _ = _next_sizes(held, moments[None], np.ones(1), prior, sizes)
        if np.abs(np.log(proposed / sizes)).max(initial=0) < _SETTLED:
            break
        sizes = sizes * (proposed / sizes).clip(0.01, 100) ** 0.7  # a whole step may overshoot
    return ShrunkenFit(coefficients[None], gram, precisions, np.ones((1, 1))), settled


def mode(
    design: Floats, outcomes: Floats, precisions: Floats, start: Floats, family: Family
) -> tuple[Floats, bool]:
    """By Newton's method, and whether it settled."""

    def loss(coefficients: Floats) -> float:
        linear = design @ coefficients
        return (
            np.sum(family.cumulant(linear) - outcomes * linear) + precisions @ coefficients**2 / 2
        )

    coefficients = start
    for _ in range(_MOST_ROUNDS):
        weights, working = family.working(design @ coefficients, outcomes)
        hessian = (design.T * weights) @ design + np.diag(precisions)
        step = _inverse(hessian) @ (design.T @ (weights * working)) - coefficients
        if np.abs(design @ step).max() < 1e-5:
            return coefficients + step, True
        current = loss(coefficients)
        while loss(coefficients + step) > current + 1e-9 + 1e-14 * abs(current):
            step = step / 2
        coefficients = coefficients + step
    return coefficients, False


def _first_sizes(grams: Floats, prior: BlockPrior) -> Floats:
    """Such that each block's best known coefficient is shrunk by about a tenth."""
    known = grams.diagonal(axis1=1, axis2=2)
    strengths = [known[np.ix_(rows, columns)] * shapes for rows, columns, shapes in prior.blocks]
    return np.array([10 / (each.max() or 1) for each in strengths])


def _next_sizes(
    grams: Floats,
    moments: Floats,
    noise: Floats,
    prior: BlockPrior,
    sizes: Floats,
    totals: tuple[float, int] | None = None,
) -> tuple[Floats, float]:
    """Each block's best size in turn, given the others. One eigenproblem serves all candidates.

    `grams` and `moments` are in units of the noise. `totals` are a single response's sum of squares
    in those units, and the number of rows: with them, a factor on the noise is estimated too.
    """
    sizes, scale = sizes.copy(), 1.0
    for number, (rows, own, shapes) in enumerate(prior.blocks):
        precisions, rest = prior.precisions(sizes), np.setdiff1d(np.arange(prior.shape[1]), own)
        # All other coefficients are integrated out.
        inverse = _inverse(
            _with_prior(grams[np.ix_(rows, rest, rest)], precisions[np.ix_(rows, rest)])
        )
        cross, others = grams[np.ix_(rows, own, rest)], moments[np.ix_(rows, rest)][..., None]
        through, roots = cross @ inverse, np.sqrt(shapes)
        gram = grams[np.ix_(rows, own, own)] - through @ cross.mT
        moment = moments[np.ix_(rows, own)] - (through @ others)[..., 0]
        strengths, vectors = np.linalg.eigh(roots[..., None] * gram * roots[:, None])
        signals = ((roots * moment)[:, None] @ vectors)[:, 0] ** 2
        if not (real := strengths > max(1e-14 * strengths.max(), 0)).any():
            continue
        weights = np.broadcast_to(importance(noise[rows])[:, None], real.shape)[real]
        strengths, signals = strengths[real], signals[real]

        least, most = -np.log(sizes[number] * np.array([strengths.max(), strengths.min()]))
        tried = sizes[number] * np.exp(
            _STEP * np.arange((least - 8) // _STEP, (most + 16) // _STEP)
        )
        gains = 1 + tried[:, None] * strengths
        fit, scales = tried * (signals / gains @ weights), np.ones(len(tried))
        if totals is not None:
            count = totals[1] - np.count_nonzero(precisions == 0)
            squares = totals[0] - np.sum(others * (inverse @ others))
            scales = np.maximum(squares - fit, 1e-12 * totals[0] + TINY) / count
            fit = -count * np.log(scales)
        lift = OFF_ZERO * np.log(tried / (1 + tried * np.sort(weights * strengths)[-_LIFTED:][0]))
        best = np.argmax(fit / 2 - np.log(gains) @ weights / 2 + lift)
        sizes[number], scale = tried[best], scales[best]
    return sizes * scale, scale


def _with_prior(grams: Floats, precisions: Floats) -> Floats:
    return grams + precisions[..., None] * np.eye(precisions.shape[-1])


def _inverse(matrices: Floats) -> Floats:
    """Scaled first, as the columns may differ in size by many orders."""
    sizes = np.sqrt(matrices.diagonal(axis1=-2, axis2=-1)) + 1e-150
    outer = sizes[..., None] * sizes[..., None, :]
    return np.linalg.inv(matrices / outer + 1e-14 * np.eye(sizes.shape[-1])) / outer
