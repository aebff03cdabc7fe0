"""Draw the picture of the README and the front page, with the extras data and holidays."""

from pathlib import Path

import fdmix as fm

counts = fm.datasets.pedestrians().sel(curve=slice("2025-03-01", "2025-09-19"))
model, today = fm.MixturePrediction(counts[:-1], holidays="NZ-AUK"), counts[-1]
ax = model.predict(today.restrict(fm.S("12:00"))).plot(truth=today, kind="fan")
ax.set_title("A Friday on Queen Street, Auckland, forecast at noon")
ax.figure.set_size_inches(8, 3.4)
ax.figure.savefig(Path(__file__).with_name("forecast.png"), dpi=110)
