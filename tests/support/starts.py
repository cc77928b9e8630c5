from unittest.mock import patch

import numpy as np


def other_start(seed):
    """A context in which every iteration that starts from random numbers gets other ones."""
    generator = np.random.default_rng
    return patch("numpy.random.default_rng", lambda given: generator(seed if given == 0 else given))
