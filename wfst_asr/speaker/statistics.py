"""All that adaptation needs to know of a speaker's recordings: named arrays that add up.

Each kind of emission model chooses its own. To keep a profile small, it may list the tied states
that were heard as `states`, in rising order; `weight_counts` then has a row for each.
"""

from collections.abc import Mapping

import numpy as np

Statistics = Mapping[str, np.ndarray]


def added(one: Statistics, other: Statistics) -> Statistics:
    """Raises a ValueError or a LookupError unless they are alike."""
    total = {name: one[name] + other[name] for name in {*one, *other} - {"states", "weight_counts"}}
    if "states" in one:
        states = np.union1d(one["states"], other["states"])
        counts = np.zeros((len(states), *one["weight_counts"].shape[1:]), np.float32)
        for part in (one, other):
            counts[states.searchsorted(part["states"])] += part["weight_counts"]
        total |= {"states": states, "weight_counts": counts}
    return total


def times(statistics: Statistics, factor: float) -> Statistics:
    """Returns the statistics as if their speech had been heard `factor` times."""
    return {name: a if name == "states" else factor * a for name, a in statistics.items()}
