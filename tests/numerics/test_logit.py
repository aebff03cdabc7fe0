import numpy as np
import statsmodels.api as sm
from numpy.testing import assert_allclose

from fdmix.numerics import logit


def test_unpenalised_fit_is_statsmodels_mnlogit():
    rng = np.random.default_rng(0)
    shares = rng.dirichlet([2, 2, 2], 400)
    labels = (-4 * shares + rng.gumbel(size=shares.shape)).argmax(1)
    design = sm.add_constant(shares[:, :2])
    reference = sm.MNLogit((labels + 1) % 3, design).fit(disp=0)  # its baseline comes first
    assert_allclose(logit.fit(shares, labels, penalty=0)[:2], reference.params.T, atol=1e-5)


def test_separable_labels_give_the_same_probabilities_in_any_numbering():
    shares = np.random.default_rng(1).dirichlet([1, 1, 1], 90)
    fitted = logit.probabilities(logit.fit(shares, shares.argmin(1)), shares)
    assert (fitted.argmax(1) == shares.argmin(1)).mean() > 0.95
    turned = shares[:, ::-1]
    again = logit.probabilities(logit.fit(turned, turned.argmin(1)), turned)
    assert_allclose(again[:, ::-1], fitted, atol=1e-5)
