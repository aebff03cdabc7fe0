"""Draw the picture of the README and the front page."""

from pathlib import Path

import fdmix as fm

flow = fm.datasets.traffic()
friday = flow.sel(curve="2024-03-22")
forecast = fm.MixturePrediction(flow[:70]).predict(friday.restrict(fm.S("12:00")))
ax = forecast.plot(truth=friday, kind="fan")
ax.set_title("A simulated Friday, forecast at noon")
ax.figure.set_size_inches(8, 3.4)
ax.figure.savefig(Path(__file__).with_name("forecast.png"), dpi=110)
