# %% [markdown]
# # The default model in plain NumPy
#
# This page computes [equations 1 to 9](../default-model.md) from the arrays of a fitted model, and
# arrives at the numbers of `predict`. The arrays are those of [its saved file](../file-format.md).
# The days are simulated traffic. To keep it short, the model has four terms and no transform.

# %%
import json
import pathlib
import tempfile

import numpy as np
import xarray as xr
from scipy import stats

import fdmix as fm

flow = fm.datasets.traffic()
train, yesterday, today = flow[:70], flow[70], flow[71]
terms = [fm.terms.Effect().prepared(train), fm.terms.Level(), fm.terms.Yesterday()]
trend = fm.terms.Trend()  # a feature at each point, as a temperature would be
model = fm.MixturePrediction(train, 3, terms=[*terms, trend], covariates="weekday", transform=None)


def arrays(model):
    """The arrays and attributes of the clusters, the expected curve and its filter, by name."""
    with tempfile.TemporaryDirectory() as folder:
        fm.save(model, path := pathlib.Path(folder, "model.nc"))
        groups = xr.load_datatree(path)["model/default"].subtree
        return {k: np.array(v)[()] for g in groups for k, v in {**g.attrs, **g.data_vars}.items()}


# %% [markdown]
# The filter works on curves that are centred, divided by a smooth standard deviation, and written
# in cosines. The cosines of one octave share their variances, and so their gain.

# %%
size = len(flow.t)
waves = np.cos(np.pi * np.outer(np.arange(size), np.arange(size) + 0.5) / size)
cosines = waves / np.linalg.norm(waves, axis=1, keepdims=True)  # (frequency, point)
octave = np.minimum(np.log2(np.arange(size) + 1).astype(int), 5)

# %% [markdown]
# ## 1. The expected curve
#
# $$e_i = Z_i\,\Phi a_{i-1} + X_i \beta + B\,v_{i-1}$$

# %%
half_lives = np.array([np.inf] * 8 + [100, 2])  # a constant, seven weekdays, the level, yesterday
Phi = 0.5 ** (1 / half_lives)


def equation_1(fit, day):
    """The row Z, and the three parts of the expected curve, in the filter's units."""
    features = json.loads(fit["features"])
    centres, scales = np.array(features["centre"]), np.array(features["scale"])
    Z = np.hstack([term.features(day, train)[0] for term in terms])
    Z = np.r_[1, (Z - centres[:-1]) / scales[:-1]]
    from_state = (Z * Phi) @ fit["coefficient"] @ cosines

    # The trend acts as it is, times the usual curve, and times four slow waves.
    date = (trend.features(day, train)[0, 0] - centres[-1]) / scales[-1]
    usual = (Z * Phi * (half_lives >= 14)) @ fit["coefficient"] @ cosines
    usual = (usual + fit["profile"] / fit["relative_sd"]) / np.sqrt(1 + fit["profile"].var())
    X = date * np.array([1 / fit["relative_sd"], usual, *waves[1:5]]) @ cosines[:48].T
    X -= np.tensordot(Z * Phi, fit["regressor_coefficient"], 1)  # what the filter has taken in
    slow, fast = (np.linalg.solve(fit[f"{n}_gram"], fit[f"{n}_moment"]) for n in ("slow", "fast"))
    from_covariates = np.r_[slow @ X[:, :7], fast @ X[:, 7:]] @ cosines[:48]

    carry = np.linalg.solve(fit["carry_gram"], fit["carry_moment"])
    from_last_error = carry @ terms[2].carry(fit["latest_error"][None])[0]
    return Z, from_state, from_covariates, from_last_error


def predicted_covariance(fit):
    """That of the state one day on, over (octave, feature, feature)."""
    disturbance = fit["prior_variance"][:, :, None] * np.diag(1 - Phi**2)
    return fit["covariance"] * np.outer(Phi, Phi) + disturbance


# %% [markdown]
# ## 2. Its state
#
# $$a_i = \Phi a_{i-1} + K_i v_i$$
#
# This is what `append` does with yesterday. A day that is far off has a weight below 1.

# %%
later = model.append(yesterday)
before, fit = arrays(model), arrays(later)
units = fit["unit"] * fit["relative_sd"]

Z, from_state, _, _ = equation_1(before, yesterday)
v = cosines @ ((yesterday.values[0] - fit["overall_mean"]) / units - from_state)
P = predicted_covariance(before)
K = P @ Z / (P @ Z @ Z + 1 / fit["robustness_weight"][-1])[:, None]
a = Phi[:, None] * before["coefficient"] + K[octave].T * v
np.testing.assert_allclose(a, fit["coefficient"], atol=1e-9)

Z, *parts = equation_1(fit, today)
e = (fit["overall_mean"] + units * sum(parts)).clip(0)

# %% [markdown]
# ## 3. The prior
#
# $$\pi_c = (1 - \lambda)\,p_c + \lambda\,\bar w_c$$
#
# The clusters' indicators went through the filter beside the curves. That gives the share $w$ of
# each cluster in today's expected curve, in each octave.

# %%
weekdays = list(dict.fromkeys(train.curves.day_of_week))  # in the order of first appearance
p = fit["share"] * fit["odds_0"][weekdays.index(today.curves[0].day_of_week)]
w = np.tensordot(Z * Phi, fit["cluster_coefficient"], 1)  # (cluster, octave)
latest = w[:, :3].sum(1).clip(3e-9) * fit["undercount"]  # since odd days count less in the filter
prior = 0.2 * p / p.sum() + 0.8 * latest / latest.sum()

# %% [markdown]
# ## 4. The clusters' means
#
# $$m_c = e + \mu_c - \sum_j w_j \mu_j + h$$
#
# $h$ continues yesterday: a share of its error lasts if it was odd, and today starts where it
# ended.

# %%
mu = fit["centre"]
held = (w[:, octave] * (mu / fit["relative_sd"] @ cosines.T)).sum(0) @ cosines * fit["relative_sd"]
m = e + mu - held + fit["bias"]

last = yesterday.values[0]
error = last - fit["expected"][-1]
rms = np.sqrt(np.mean(error**2))
odd = max(1 - 6 * fit["typical"] * (fit["inflation"][-1] / rms) ** 2, 0) * error.clip(
    -2 * rms, 2 * rms
)
m += fit["recurs"] * odd

jump, slope_after = last[-1] - m[:, 0], m[:, 1] - m[:, 0]
slope_before, heading = last[-1] - last[-2], last[-1] - last[-size // 8 :].mean()
steps = np.array(np.broadcast_arrays(jump, slope_before, slope_after, heading, last[-1], 0)).T
running_on = (steps - fit["usual_step"]) @ fit["slope"]
m += running_on

# %% [markdown]
# ## 5. The scale of the errors
#
# $$Y \mid c, r \sim t_d(m_c,\ s^2\,\Sigma_{cr})$$
#
# $s$ grows with the expected value, with the latest errors, and with the filter's own variance.


# %%
def by_height(expected):
    height = np.maximum(expected - fit["level_base"], 0) + fit["level_offset"]
    return (height / np.exp(fit["usual_level"])) ** fit["exponent"][0]


past = later.data.values[7:]  # the first week only shows how little was known
errors = np.abs(past - fit["expected"][7:]) / fit["inflation"][7:, None]
errors = np.minimum(errors / fit["usual_error"] / by_height(fit["expected"][7:]), 5)
blur = cosines.T * np.exp(-0.5 * (np.pi * 0.15 * np.arange(size)) ** 2) @ cosines
recent, kept = np.ones(size), 0.5 ** (1 / 3)
for error in errors:
    recent = kept * recent + (1 - kept) * np.maximum(error @ blur, 0)

F = predicted_covariance(fit) @ Z @ Z + 1
inflation = np.sqrt(np.average(F[octave], weights=fit["band_noise"][octave]))
s = by_height(e) * ((recent + 0.05) / 1.05) ** fit["exponent"][1]
s = np.sqrt(np.mean(s**2)) * inflation / fit["usual_inflation"]

# %% [markdown]
# ## 6. Their covariance
#
# The shrunken covariance $\Sigma_{c0}$ is an estimate, so the file holds it. That of a contaminated
# day, $\Sigma_{c1}$, adds a change of size, half lasting and half fading, and a fifth of the
# covariance of all days. Both gain the doubt of $h$, if yesterday or the jump from it was odd.

# %%
ordinary = fit["cholesky"] @ fit["cholesky"].mT  # (cluster, point, point)
variances = ordinary.diagonal(0, 1, 2)
shapes = np.sqrt((fit["mean"] - fit["mean"].min(1, keepdims=True)) ** 2 + variances)
shapes *= np.sqrt(variances.sum(1) / (shapes**2).sum(1))[:, None]
lags = np.abs(np.subtract.outer(flow.t, flow.t)) / 24
change = shapes[:, :, None] * shapes[:, None] * (1 + np.exp(-lags / 0.2)) / 2
Sigma = s**2 * np.array([ordinary, ordinary + change + 0.2 * np.cov(past.T, bias=True)])

shift = prior @ running_on
shift *= max(1 - 6 * np.sum(fit["usual_shift"] ** 2) / (shift @ shift), 0)
Sigma += fit["varies"] * np.outer(odd, odd) + np.outer(shift, shift)

# %% [markdown]
# ## 7 to 9. The forecast at 08:00
#
# $$P(c, r \mid Y_S) \propto \pi_c\,\rho_r\,f_{cr}(Y_S)^\eta$$
#
# $$E(Y_T \mid Y_S, c, r) = m_T + \Sigma_{TS}\Sigma_{SS}^{-1}(Y_S - m_S)$$
#
# $$E(Y_T \mid Y_S) = \sum_{c, r} P(c, r \mid Y_S)\,E(Y_T \mid Y_S, c, r)$$

# %%
S, T = slice(0, 32), slice(32, size)
y, rho = today.values[0, S], [0.85, 0.15]
chances, means = np.empty((2, model.k)), np.empty((2, model.k, size - 32))
for r, c in np.ndindex(chances.shape):
    density = stats.multivariate_t(m[c, S], Sigma[r, c, S, S], df=4).pdf(y)
    chances[r, c] = prior[c] * rho[r] * density**0.5  # equation 7
    shift = Sigma[r, c, T, S] @ np.linalg.solve(Sigma[r, c, S, S], y - m[c, S])
    means[r, c] = (m[c, T] + shift).clip(0)  # equation 8
chances /= chances.sum()
mean = np.tensordot(chances, means, 2)  # equation 9

# %% [markdown]
# ## The same from fdmix

# %%
forecast = later.predict(today.restrict(fm.S("08:00")))
np.testing.assert_allclose(chances.sum(0), forecast.membership[0], atol=1e-9)
np.testing.assert_allclose(mean, forecast.mean.values[0], rtol=1e-9)

ax = forecast.plot(truth=today)
ax.plot(flow.t, e, ":", color="grey", label="equation 1")
ax.plot(flow.t[T], mean, "x", color="black", markersize=3, label="equation 9")
ax.legend()

# %% [markdown]
# The package takes the same steps in `prediction/default/forward.py`, for many curves at once and
# with gaps. [The architecture](../architecture.md) shows the way there.
