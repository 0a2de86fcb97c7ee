"""What a dearer query must gain."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from jaxdmd.selection import margins


@given(st.floats(1e-8, 10), st.floats(0.01, 0.99))
def test_it_wins_by_halving_the_error_or_saving_a_hundredth_of_the_variation(error, share):
    needed = min(error / 2, 0.01)
    margin = margins.of_dearer_query(error)
    assert -np.log(1 - share * needed / error) < margin < -np.log(1 - (1 + share) * needed / error)
