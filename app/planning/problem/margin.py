"""A forecast that has turned out worse for charging."""

import numpy as np

from app.domain.forecast import Forecast, Load


def heavier(forecast: Forecast, share: float) -> Forecast:
    """Each load draws this share more, and in slots in which it feeds in, gives this share less.

    Its reactive power changes with it.
    """
    shapes = {name: np.array(factors) for name, factors in forecast.profiles.items()}

    def changed(load: Load) -> Load:
        shape = np.ones(forecast.slots) if load.profile is None else shapes[load.profile]
        factor = np.where(np.multiply(load.p_kw, shape) < 0, 1 - share, 1 + share)
        if np.ptp(factor) == 0:  # then a number stays one, which in a city saves a million
            factor = factor[0]
        powers = {name: np.multiply(getattr(load, name), factor).tolist() for name in ("p_kw", "q_kvar")}
        return load.model_copy(update=powers)

    return forecast.model_copy(update={"loads": [changed(load) for load in forecast.loads]})
