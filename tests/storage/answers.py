"""What a kept model says besides `predict`'s limits, asked through the public interface."""

import warnings

import numpy as np

import fdmix as fm

MOST_NUMBERS = 60  # of one answer, so that the file of them stays small


def answers(obj):
    """Numbers by question, for a model or a network. The kept numbers depend on each line."""
    with warnings.catch_warnings(action="ignore", category=fm.FdmixWarning):
        found = _of_network(obj) if isinstance(obj, fm.Network) else _of_model(obj)
    return {question: thinned(numbers) for question, numbers in found.items()}


def _of_model(model):
    found = {"fitted": _flat(model.fitted())} if isinstance(model, fm.MixturePrediction) else {}
    forecasts = {
        "predict": model.predict(model.data[-2:].restrict(fm.S(0.5))),
        "forecast": model.forecast(3),
    }
    for name, forecast in forecasts.items():
        each = _variables(forecast)
        found[f"{name} mean"] = _flat(forecast.mean)
        found[f"{name} limits"] = _flat(*forecast.interval(0.8))
        found[f"{name} paths"] = _flat(forecast.sample(3, seed=1))
        found[f"{name} membership"] = _flat(*(one.membership for one in each))
        found[f"{name} explain"] = _flat(*(one.explain() for one in each))
    return found


def _of_network(network):
    names = list(network.models)
    seen = dict.fromkeys(names, network.models["a"].data[-1].restrict(fm.S(0.5)))
    asked = {"quantiles": [0.1, 0.9], "sums": {"all": names}}
    return {
        "forecast mean": _flat(network.forecast(3, sums=asked["sums"])),
        "forecast limits": _flat(network.forecast(3, **asked)),
        "forecast totals": _flat(network.forecast(3, total=True, **asked)),
        "predict limits": _flat(network.predict(seen, **asked)),
    }


def _variables(obj):
    return [one for _, one in obj.items()] if hasattr(obj, "items") else [obj]


def _flat(*objects):
    return np.concatenate([np.ravel(one) for obj in objects for one in _variables(obj)])


def thinned(numbers):
    """Some of a long answer, and the mean size of all of it."""
    if len(numbers) <= MOST_NUMBERS:
        return numbers
    chosen = np.linspace(0, len(numbers) - 1, MOST_NUMBERS - 1).astype(int)
    return np.r_[numbers[chosen], np.nanmean(np.abs(numbers))]
