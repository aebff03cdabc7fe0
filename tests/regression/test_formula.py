"""A formula means what it does in R, or is refused."""

import gzip

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fdmix as fm
from fdmix.storage import packed

pytestmark = pytest.mark.filterwarnings("ignore::fdmix.errors.FitWarning")
RNG = np.random.default_rng(0)
A, B, Y = RNG.integers(1, 9, 50), RNG.normal(size=50), RNG.normal(size=50)
DATA = {"y": Y, "a": A, "b": B, "big": A * 10**7, "tiny": A.astype("int8")}


@pytest.mark.parametrize(
    ("term", "column"),
    [
        ("I(a^2)", A**2),
        ("I(2 * b^2 + a)", 2 * B**2 + A),
        ("I(-b^2 + a)", -(B**2) + A),
        ("I(a^-1)", 1 / A),
        ("I(2^b^2)", 2 ** (B**2)),
        ("log(a^2 + 1)", np.log(A**2 + 1)),
        ("I(big**3 / 1e21)", A**3),
        ("I(tiny * tiny * tiny)", A**3),
        ("I((a > 3) + (b > 0))", 1 * (A > 3) + (B > 0)),
        ("scale(b)", (B - B.mean()) / B.std(ddof=1)),
    ],
)
def test_arithmetic_is_that_of_r(term, column):
    slope = list(fm.FLM(f"y ~ {term}", DATA).coefficients.values())[1]
    assert slope == pytest.approx(np.polyfit(column, Y, 1)[0])


@pytest.mark.parametrize("power", [2, 99999999])
def test_a_caret_between_terms_crosses_them(power):
    assert_allclose(
        fm.FLM(f"y ~ (a + b)^{power}", DATA).fitted(), fm.FLM("y ~ a * b", DATA).fitted()
    )


@pytest.mark.parametrize("name", ["Treatment", "Sum", "C", "scale", "log", "np", "concurrent"])
def test_a_variable_may_have_the_name_of_a_function(name):
    found = fm.FLM(f"y ~ {name}", {"y": Y, name: np.array(list("uvw"))[A % 3]}).fitted()
    assert_allclose(found, pd.Series(Y).groupby(A % 3).transform("mean"))


@pytest.mark.parametrize("term", ["cr(b, df=5)", "cc(b, df=3)", "cr(b, 4) + cr(a, df=3)"])
def test_cubic_splines_fit_beside_an_intercept(term):
    assert abs(float(fm.FLM(f"y ~ {term}", DATA).residuals().sum())) < 1e-8


@pytest.mark.parametrize(
    "term",
    [
        "I(b * 9**9**9)",
        "I(b + 7^7^7^7)",
        "I(b * (1 << 10**12))",
        "bs(b, 10**9)",
        "cr(b, df=99999999)",
        "bs(b, df=5, degree=10**8)",
        "C(a, levels=[0] * 10**10)",
        "(b | a)",
        "(1 | a) + (1 | tiny)",
    ],
)
def test_what_cannot_be_fitted_as_meant_is_refused(term):
    with pytest.raises(fm.InputError):
        fm.FLM(f"y ~ {term}", DATA)


def test_a_saved_formula_is_checked_again():
    saved = gzip.decompress(packed.pack(fm.FLM("y ~ I(b * 9)", DATA)))
    with pytest.raises(fm.InputError, match="df"):
        packed.unpack(gzip.compress(saved.replace(b"I(b * 9)", b"bs(b, df=100000000)")))


def test_saving_keeps_the_order_of_a_factor(tmp_path):
    sizes = ["small", "medium", "large"]
    size = pd.Categorical.from_codes(A % 3, sizes, ordered=True)
    fm.save(fm.FLM("y ~ I(size >= 'medium')", {"y": Y, "size": size}), tmp_path / "x.nc")
    found = fm.load(tmp_path / "x.nc").predict({"size": sizes})
    assert_allclose(found, [Y[A % 3 == 0].mean(), *[Y[A % 3 > 0].mean()] * 2])
