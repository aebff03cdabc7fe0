# %% [markdown]
# # Growth curves, from start to end
#
# This vignette describes a set of curves, smooths and differentiates them, lines them up in time,
# and relates them to other variables. The data are the heights of 93 children in the Berkeley
# growth study (Tuddenham and Snyder 1954). They come with `pip install ".[data]"`.

# %%
import numpy as np
import pandas as pd

import fdmix as fm

height = fm.datasets.growth()
height

# %%
height.plot(by="sex")

# %% [markdown]
# ## Describe
#
# A pointwise statistic is itself a curve. Heights differ most in puberty, which some children
# reach years before others.

# %%
height.groupby("sex").std().plot()

# %% [markdown]
# Each of these bands holds the whole of its true mean curve with a chance of 95%.

# %%
height.plot(kind="mean", by="sex")

# %% [markdown]
# There are more girls than boys, and their spreads differ. Robust errors allow for that.

# %%
fm.FLM("height ~ sex", {"height": height}, errors="robust").tests

# %% [markdown]
# Depth orders whole curves from the centre outwards, and the functional boxplot draws that order.
# One girl is far taller than the others.

# %%
girls = height.sel(sex="girl")
girls.plot(kind="box")

# %%
girls.outliers().query("in_size or in_shape")

# %% [markdown]
# ## Smooth and differentiate
#
# The ages are uneven and the heights are noisy, so differences would be a comb of spikes. A spline
# has exact derivatives, on any grid. Each child gets a penalty of its own. Children do not shrink,
# so we ask for splines that never fall, and no velocity is negative.

# %%
smooth = height.smooth(basis="spline", monotone=True)
smooth.smoothing.describe()

# %%
ages = np.linspace(4, 18, 141)
velocity = smooth.derivative()(ages)
velocity.derivative().plot(by="sex")

# %% [markdown]
# The pubertal spurt is the rise and fall of the acceleration. Growth is fastest where that crosses
# zero, about two years earlier for the girls.

# %%
spurt = velocity.restrict(fm.T(9)).peak()
spurt.groupby(height.covariates["sex"]).median()

# %% [markdown]
# ## Register
#
# A mean of spurts that come at different ages is lower and wider than any child's. Registration
# first warps each child's age so that the spurts coincide.

# %%
registration = fm.Registration(velocity)
registration.summary()

# %%
registration.plot(kind="means")

# %% [markdown]
# Each curve is now two: its aligned velocity, and its timing. A warp below the diagonal belongs to
# a child who is early.

# %%
registration.plot(kind="warps", by="sex")

# %% [markdown]
# Both are ordinary curves. One component holds most of the timing, and it tells most girls
# from most boys.

# %%
timing = fm.FPCA(registration.warps, n_components=2)
timing.plot(kind="scores", by="sex")

# %% [markdown]
# Two clusters of the velocities mostly follow sex. Once the curves are aligned they no longer do,
# so what set the sexes apart was their timing.

# %%
both = {"before": velocity, "aligned": registration.aligned}
pd.concat({name: fm.SubspaceClusters(x, 2).crosstab("sex") for name, x in both.items()})

# %% [markdown]
# ## Regress
#
# `FLM` takes R's formulas. With **curves as the response**, each coefficient is a function of age.
# Girls grow faster than boys until about twelve, and then much more slowly.

# %%
by_sex = fm.FLM("velocity ~ sex", {"velocity": velocity})
by_sex.plot()

# %% [markdown]
# With **a curve as a predictor**, its coefficient weights each age. Here the first ten years
# predict the height at 18.

# %%
children = {"adult": height(18), "childhood": height.restrict(fm.S(10.5))}
adult = fm.FLM("adult ~ childhood + sex", children)
adult.summary()

# %% [markdown]
# A response with two levels gets a logit. Do those ten years tell a child's sex?

# %%
fm.FLM("sex ~ childhood", children).tests

# %% [markdown]
# With **curves on both sides**, the coefficient is a surface. This fits all but three children,
# and predicts the teenage years of one of those.

# %%
early, late = height.restrict(fm.S(10.5)), height.restrict(fm.T(10.5))
teens = fm.FLM("late ~ early + sex", {"late": late[:90], "early": early[:90]})
lower, upper = teens.interval({"early": early[90]}, 0.9)

ax = height[90].plot(label="observed")
teens.predict({"early": early[90]}).plot(ax, color="firebrick", label="predicted")
ax.fill_between(late.t, lower.values[0], upper.values[0], color="firebrick", alpha=0.15, lw=0)

# %% [markdown]
# ## Classify
#
# `Discriminant` tells the sex from a curve. Its table comes from cross-validation.

# %%
rule = fm.Discriminant(height, "sex")
rule.summary()

# %% [markdown]
# It takes partial curves too. The sex becomes clear only in the teens.

# %%
rule.plot()

# %%
rule.membership(height[:3].restrict(fm.S(15))).to_pandas()

# %% [markdown]
# ## With scikit-learn
#
# `fdmix.sklearn` puts FPCA, the clusters and that rule into pipelines. How many components does it
# take to tell a boy from a girl?

# %%
from sklearn.linear_model import LogisticRegression  # noqa: E402
from sklearn.model_selection import GridSearchCV  # noqa: E402
from sklearn.pipeline import Pipeline  # noqa: E402

from fdmix.sklearn import FPCATransformer  # noqa: E402

steps = Pipeline([("fpca", FPCATransformer()), ("logit", LogisticRegression())])
search = GridSearchCV(steps, {"fpca__n_components": [1, 2, 3]})
search.fit(height, height.covariates["sex"])
pd.DataFrame(search.cv_results_)[["param_fpca__n_components", "mean_test_score"]]

# %% [markdown]
# [The methods](../toolbox.md) behind these calls have a page of their own.
