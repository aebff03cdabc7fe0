# %% [markdown]
# # Two streets at once
#
# A detector may report flow and speed, and a study hip and knee. Here the variables are pedestrians
# at two places in Auckland: on Queen Street, among the offices, and on Karangahape Road, among the
# bars. The counts are Heart of the City Auckland's, under CC BY 4.0.

# %%
import numpy as np

import fdmix as fm

streets = {"Queen St": "45 Queen Street", "K Road": "150 K Road"}
dates = slice("2025-03-01", "2025-09-19")
city = fm.FDataset({k: fm.datasets.pedestrians(at).sel(curve=dates) for k, at in streets.items()})
city

# %%
city.plot(by="weekday")

# %% [markdown]
# From a file, that is `fm.read_table("road.csv", value=["flow", "speed"])`. The variables may have
# different grids, units and gaps. `city["K Road"]` is one of them, and `city[:7]` a week of both.
#
# ## What varies together
#
# A joint component moves both streets with one score. Each variable is first scaled to the same
# variance, so that the busier street does not decide alone.
# The table says where each component lies.

# %%
components = fm.FPCA(city, n_components=3)
components.summary().tables["Each variable's share"]

# %%
components.plot()

# %% [markdown]
# ## Joint patterns

# %%
clusters = fm.SubspaceClusters(city, 3)
clusters.crosstab()

# %%
clusters.plot()

# %% [markdown]
# ## Forecast both
#
# Each street gets a model of its own, and a link lets the other's surprises move its forecast. The
# link counts only as far as held-out days bear it out, which depends on what has been seen.

# %%
past, today = city[:-1], city[-1]
model = fm.MixturePrediction(past, holidays="NZ-AUK")
model.summary().tables["Share of held-out squared error that the link saves"]

# %% [markdown]
# Each variable may be seen up to its own time. Say that the counts from K Road are four hours late.

# %%
so_far = today.restrict({"Queen St": fm.S("14:00"), "K Road": fm.S("10:00")})
forecast = model.predict(so_far)
forecast.plot(truth=today, level=0.9)

# %% [markdown]
# `forecast["K Road"]` is an ordinary `Forecast`. Paths of the whole are joint, so they answer
# questions about both, such as how many will pass the two counters tomorrow.

# %%
paths = model.append(today).forecast().sample(2000).total()
np.quantile(paths["Queen St"] + paths["K Road"], [0.05, 0.5, 0.95]).round()

# %% [markdown]
# ## Is the link worth it?
#
# A backtest shows both streets up to the same time. `model["K Road"]` is that street's model alone.

# %%
options = {"test": 28, "cutoffs": [0, 8, 12], "append": True}
joint = fm.backtest({"joint": model}, city, **options)["K Road"]
alone = fm.backtest({"alone": model["K Road"]}, city["K Road"], **options)
joint.scores().combine_first(alone.scores()).round(2)

# %% [markdown]
# A neighbour that is seen no further seldom knows anything new. The link pays where one variable
# leads another, or where one arrives late. [Several variables](../variables.md) has the method and
# results on real roads.
