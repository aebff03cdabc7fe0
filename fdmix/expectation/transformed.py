"""An `Expectation` that works on a transformed scale, as it looks from the data's own."""

from __future__ import annotations

from dataclasses import dataclass, replace

from fdmix.data.fdata import FData
from fdmix.expectation.term_sum import TermSum
from fdmix.numerics.arrays import Floats
from fdmix.numerics.transforms import Transform


def transformed(x: FData, transform: Transform) -> FData:
    return x if transform.name is None else x.with_values(transform(x.values))


@dataclass(frozen=True, eq=False)
class OnDataScale:
    """Its expected curves are medians, since it knows nothing of the errors."""

    terms: TermSum
    transform: Transform

    def predict(self, x: FData, past: FData) -> Floats:
        return self.transform.inverse(self.terms.predict(x, transformed(past, self.transform)))

    def append(self, finished: FData) -> OnDataScale:
        return replace(self, terms=self.terms.append(transformed(finished, self.transform)))

    def describe(self) -> dict[str, str]:
        return self.terms.describe()
