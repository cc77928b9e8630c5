import sys

import pytest

from tests.support import wheels
from tests.support.sites import require, slow_design, unavailable


@pytest.fixture(scope="session")
def slow():
    return slow_design()


@pytest.fixture(scope="session")
def cooler():
    """The same plant, with another gain and a lower set point."""
    return slow_design(setpoint=0.5, Q=16)


@pytest.fixture(scope="session")
def wheelhouse(tmp_path_factory):
    if sys.platform != "linux":
        unavailable("boards run Linux")
    require("systemd-sysusers", "setpriv")
    folder = tmp_path_factory.mktemp("wheelhouse")
    for name in wheels.LIBRARIES:
        wheels.repack(name, folder)
    return folder


@pytest.fixture
def offline(wheelhouse, monkeypatch):
    wheels.offline(monkeypatch, wheelhouse)
