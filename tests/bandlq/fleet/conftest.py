import pytest

from tests.support.fleets import rod_design


@pytest.fixture(scope="session")
def first():
    """Cut in three, it gives a chain of gateways whose ends are no neighbours."""
    return rod_design(neighbours=3)


@pytest.fixture(scope="session")
def second():
    """Other gains, limits and set point, and a link between the ends."""
    return rod_design(Q=4, limits=(-2, 2.5), setpoint=0.8, neighbours=12)
