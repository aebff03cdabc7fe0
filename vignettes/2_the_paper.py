# %% [markdown]
# # The paper, step by step
#
# This follows Chiou (2012) and draws each of its figures. Its data are not public, so we use
# *simulated* days with the same three patterns: 70 to learn from and 14 to test on. Simulated days
# are kind to the method. [The paper's claims](../reproduction.md) tries it on real ones.

# %%
import matplotlib.pyplot as plt

import fdmix as fm
from fdmix import S, T
from fdmix.chiou2012 import FMP_H, FMP_S, FP, FPCP_S

flow = fm.datasets.traffic()
train, test = flow[:70], flow[70:]

# %% [markdown]
# ## Curves as a random process
#
# `FPCA` smooths the mean and the covariance, with bandwidths that it chooses, and keeps the
# components that explain 90% of the variance. **Figure 1** is the curves with their mean.

# %%
overall = fm.FPCA(train)
overall.plot(kind="mean")

# %%
_, (left, right) = plt.subplots(1, 2, figsize=(10, 3.5), layout="constrained")
overall.plot(left, kind="scree")
overall.plot(right, kind="modes")

# %% [markdown]
# ## Step 1: clusters
#
# One mean describes none of the days. Each cluster gets its own mean and components, and a curve
# belongs where its projection leaves the least behind. **Figure 3** shows who they are.

# %%
clusters = fm.SubspaceClusters(train, k=3)
_, (left, right) = plt.subplots(1, 2, figsize=(10, 3.5), layout="constrained")
clusters.plot(left, kind="counts", by="weekday")
clusters.plot(right, kind="counts", by="holiday")

# %%
clusters.plot(kind="calendar")

# %% [markdown]
# **Figure 4** has their means, and **Figure 5** their covariances and eigenfunctions.

# %%
clusters.plot()

# %%
clusters.plot(kind="subspaces")

# %% [markdown]
# ## Step 2: membership
#
# A multiclass logit turns a curve's relative distances to the clusters into probabilities. Its
# coefficients are at the end of the summary.

# %%
clusters.summary()

# %% [markdown]
# The same logit serves a half-observed curve. **Figure 6** follows a Saturday, which is plain by
# 04:00, and a Friday, which passes for a workday until the afternoon.

# %%
_, axes = plt.subplots(1, 2, figsize=(10, 3.5), layout="constrained")
for ax, day in zip(axes, ["2024-03-23", "2024-03-22"], strict=True):
    clusters.plot(ax, kind="membership", new=test.sel(curve=day))

# %% [markdown]
# ## Steps 3 and 4: the mixture
#
# In each cluster, the scores of the future are regressed on those of the past. That amounts to a
# surface $\beta(s, t)$, which says how much the flow at $s$ moves the forecast at $t$.

# %%
model = FMP_S(clusters)
model.plot(kind="surface", cutoff="12:00", cluster=1)

# %% [markdown]
# The forecast is the clusters' predictions, weighted by the membership:

# %%
forecast = model.predict(test[4].restrict(S("14:00")), over=T("20:00", kappa=0.5))
(forecast.membership * forecast.by_cluster).sum("cluster").values, forecast.mean.values

# %% [markdown]
# **Figure 2** has the same two days with 95% bootstrap intervals. The Friday's evening peak comes
# into the forecast only once the day has shown itself.

# %%
model.plot(kind="forecasts", new=test.sel(curve=["2024-03-23", "2024-03-22"]))

# %% [markdown]
# ## Section 5: which method is best?
#
# The paper compares linear regression without clusters (FP) with its mixtures, which use the
# likeliest cluster (FMP_H) or weight each by its probability (FMP_S). FPCP_S is the same as FMP_S,
# with prediction by principal components in place of the regression.

# %%
lengths = {"omega": [1, 2, 4, 6, None], "kappa": [1, 4, 8, None]}
result = fm.backtest([FP, FMP_H, FMP_S, FPCP_S], train, test=test, level=None, **lengths)
result

# %% [markdown]
# Its **Tables 2 and 3** give the total mean integrated prediction error (TMIPE): the mean squared
# error, integrated over the cut-offs from 08:00 to 20:00. A column is how many hours of the past
# were used, $\omega$, and a row how many were forecast, $\kappa$. A star means no limit.

# %%
result.table.round()

# %% [markdown]
# **Figure 7** shows one method, and **Figure 8** compares them. A short past costs the mixture
# little: $\omega$ limits only its regression, and its classifier still sees all of the day so far.

# %%
_, axes = plt.subplots(2, 2, figsize=(10, 7), layout="constrained")
result.plot(axes[0, 0], kind="kappa", model="FMP_S")
result.plot(axes[0, 1], kind="omega", model="FMP_S")
result.plot(axes[1, 0], kind="kappa", omega=1)
result.plot(axes[1, 1], kind="kappa")
