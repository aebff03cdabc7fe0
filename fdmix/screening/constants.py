"""The constants of the screen."""

from __future__ import annotations

from dataclasses import dataclass

from fdmix.errors import check_count, check_range


@dataclass(frozen=True)
class Screen:
    """The constants of the screen for failing sensors. Pass one as ``screen=``.

    A reading's distance is how far it lies outside the usual readings at its time, in units of
    a curve's usual range from lowest to highest.

    Parameters
    ----------
    tail : float
        The share of the curves, on each side, that lie outside the usual.
    stuck_run : int
        So many equal readings in a row are stuck, if two of them are at `stuck_distance`. It takes
        more where readings often repeat.
    stuck_distance, wild_distance : float
        A reading beyond the second is wild.
    spike_distance, spike_steps : float
        So is one that is both outside and beyond its two neighbours by this distance, and by so
        many typical steps.
    least_ticks : float
        The unit is at least so many ticks of the readings' resolution, since small counts repeat
        and jump by chance.

    Examples
    --------
    >>> import fdmix as fm
    >>> model = fm.MixturePrediction(fm.datasets.traffic(), screen=fm.Screen(wild_distance=10))
    """

    tail: float = 0.1
    stuck_run: int = 3
    stuck_distance: float = 0.25
    wild_distance: float = 5.0
    spike_distance: float = 0.5
    spike_steps: float = 7.0
    least_ticks: float = 8.0

    def __post_init__(self) -> None:
        check_range("tail", self.tail, most=0.5)
        check_count("stuck_run", self.stuck_run, least=2)
        for name in ("stuck_distance", "wild_distance", "spike_distance"):
            check_range(name, getattr(self, name), least=0.01)
        for name in ("spike_steps", "least_ticks"):
            check_range(name, getattr(self, name), most=1e6)
