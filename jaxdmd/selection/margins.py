"""What a candidate must gain, and when it is dropped. Unless said otherwise, in the logarithm of
the relative error."""

import numpy as np

# What a later setting of one model must gain, and one of a driven model.
SETTING, DRIVEN_SETTING = 0.1, 0.07
# What a larger dictionary of the parameters must gain in a regression, where noise hides most.
COEFFICIENTS = 0.01
# What delays must gain in the variant of `Model.spectrum`, to which they add false modes.
DELAYS = np.log(3.0)
# For variety, how far a committee's member may be behind the best.
MEMBER = np.log(10.0)
# What a motion of higher degree must gain, in the logarithm of the square that it leaves.
MOTION = np.log(4.0)
# What a warp must gain in the distance between neighbouring runs, to be worth a trial.
WARP = 0.1
# What another kind of clock must gain over a simpler one, beyond `by_chance`.
CLOCK = 0.2
# What a close rival must gain in its expected error, to overturn the held-out test.
SECOND_OPINION = np.log(2.0)
# What a dearer query must gain: another route, or a moving frame.
DEARER_QUERY = np.log(2.0)
# Or else the share of the variation that it must save.
_SAVING = 0.01

# After a cheap test, a candidate that is this far behind is dropped.
HOPELESS = np.log(3.0)
# The most that the rest of a route's search is taken to gain: after its first settings, and after
# a first full fit.
GAIN_OF_SEARCH, GAIN_OF_REFINING = np.log(10.0), np.log(4.0)

# As relative errors. Below the first, errors are no reason to prefer a candidate; below the second,
# no further route is tried; and one that does no better than a run's mean displaces none.
EXACT, GOOD_ENOUGH, USELESS = 1e-8, 1e-4, 1.0
# From this error on, routes are also compared by how long they can be trusted.
LOST = 0.5
# From this expected error on, a winner's close rivals get theirs too.
POOR = 0.05


def by_chance(runs: int) -> float:
    """What a rival may gain by luck alone. Few runs make a win cheap."""
    return 0.05 + 1.5 / runs


def of_dearer_query(error: float) -> float:
    """What it must gain over a cheaper one with this relative error."""
    return min(DEARER_QUERY, -np.log1p(-_SAVING / max(error, 2 * _SAVING)))
