import psutil
import pytest
from hypothesis import settings

import bandlq
from tests.support.brokers import start_broker
from tests.support.paths import ROOT
from tests.support.plants import square_plate

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

collect_ignore_glob = ["stored/programs-*"]  # importing them would run them
_OUTSIDERS = {"amqtt", "mosquitto", "broker", "browser", "wheelhouse"}


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """A broker, the browser or a mock board, as fixture or parameter, makes a system test."""
    for item in items:
        given = item.callspec.params.values() if hasattr(item, "callspec") else ()
        if _OUTSIDERS & {*item.fixturenames, *(each for each in given if isinstance(each, str))}:
            item.add_marker("system")


@pytest.fixture(autouse=True)
def no_process_is_left():
    yield
    left = psutil.Process().children(recursive=True)
    for process in left:
        process.kill()
    assert not left


@pytest.fixture(scope="session")
def shared():
    """Other people's models, which are kept outside the repository."""
    folder = ROOT.parent / "shared"
    if not (folder / "data").is_dir():
        pytest.skip("the third-party models are not in ../shared")
    return folder


@pytest.fixture(scope="session")
def small_design():
    """Eight actuators that hear three sensors each. Some saturate at the start."""
    plant = square_plate(4)
    problem = bandlq.Problem(plant, Q=25, limits=(-1.5, 4), setpoint=1, neighbours=3)
    return bandlq.make_design(problem)


@pytest.fixture(scope="session")
def design():
    """72 actuators that hear eight sensors each."""
    problem = bandlq.Problem(square_plate(12), Q=9, limits=(-3, 3), setpoint=1, neighbours=8)
    return bandlq.make_design(problem)


@pytest.fixture(scope="session")
def design_folder(design, tmp_path_factory):
    folder = tmp_path_factory.mktemp("design")
    bandlq.save_design(design, folder)
    return folder


@pytest.fixture
def amqtt(tmp_path):
    with start_broker("amqtt", tmp_path) as broker:
        yield broker


@pytest.fixture
def mosquitto(tmp_path):
    with start_broker("mosquitto", tmp_path) as broker:
        yield broker


@pytest.fixture(params=["amqtt", "mosquitto"])
def broker(request):
    return request.getfixturevalue(request.param)
