"""Fill the cache of compiled kernels. Usage: python -m tests.support.kernels"""

import bandlq
from tests.support.plants import square_plate

if __name__ == "__main__":
    bandlq.make_design(bandlq.Problem(square_plate(12), setpoint=1))
