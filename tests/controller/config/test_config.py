from dataclasses import replace

import numpy as np
import pytest

from bandlq_controller.config.file import load_config
from bandlq_controller.errors import ConfigError
from bandlq_deploy.fleet.writer import write_config
from tests.support.gateways import ids, peer, small_config, static_command


@pytest.fixture
def path(tmp_path):
    return write_config(small_config(), tmp_path)


def test_a_configuration_comes_back_as_written(path):
    loaded, written = load_config(path), small_config()
    assert repr(loaded) == repr(written)
    assert list(static_command(loaded.law, np.array([10.5, 19, 32]))) == [-2, 7]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("listen", "lisen", "Unknown key lisen. Did you mean listen"),
        ('design = "d1"', "", "design is missing"),
        ("version = 3", "version = 5", "format version is 5"),
        ("bandlq-gateway", "other", "not a gateway configuration"),
        ("period_s = 0.1", 'period_s = "fast"', "period_s must be a number"),
        ("period_s = 0.1", "period_s = 0", "must be positive"),
        ("    3,", "    -3,", "list of whole numbers"),
        ('"west"', '"a/b"', "must be letters"),
        ('"west"', '"east"', "same name"),
        ('"west"', '"west', "not valid TOML"),
        ("tcp://127.0.0.1:2", "127.0.0.1", "must look like"),
        ("tcp://127.0.0.1:2", "tcp://*:2", "beyond loopback"),
        ("127.0.0.1:1", "192.0.2.1:1", "allow_insecure"),
        ('sha256 = "', 'sha256 = "0', "checksum"),
        ("law.npz", "gone.npz", "Cannot read gone.npz"),
        ("[safety]", "[safety]\nsafe_output = 1", "safe output 1 of actuator 7 is outside"),
        ("[safety]", "[safety]\nsafe_output = nan", r"must be finite under \[safety\]"),
        ("[safety]", "[safety]\nrate_limit = [1, 2, 3]", "one for each actuator"),
        ("[safety]", "[safety]\nrate_limit = 0", "rate_limit must be positive"),
        ("[safety]", "[safety]\nsensor_low = [0, 9]\nsensor_high = 5", "for sensor 5"),
        ("max_lost_weight = 0.5", "max_lost_weight = 50", "below 1"),
        ("[realtime]", "[realtime]\npriority = 100", "from 1 to 99"),
        ("[realtime]", '[mqtt]\nbroker = "localhost"\n[realtime]', "must look like mqtt://"),
        ("[realtime]", '[mqtt]\nbroker = "mqtt://u:pw@h"\n[realtime]', "'mqtt://…@h' must"),
        ("[realtime]", '[mqtt]\nbroker = ""\nprefix = "a/#"\n[realtime]', "prefix 'a/#'"),
        ("[realtime]", '[curve]\nsecret_key_file = ""\noperator = "x"\n[realtime]', "CURVE key"),
    ],
)
def test_a_mistake_is_named(path, old, new, message):
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(ConfigError, match=rf"gateway\.toml: .*{message}"):
        load_config(path)


def test_a_user_can_opt_out_of_loopback(tmp_path):
    path = write_config(small_config(listen="tcp://*:5601", allow_insecure=True), tmp_path)
    assert load_config(path).listen == "tcp://*:5601"


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"sensors": ids(5)}, "Sensor 3 is needed"),
        ({"sensors": ids(3, 5, 8)}, "Sensor 8 comes from two places"),
        ({"sensors": ids(3, 4, 5)}, "Sensor 4 .* no row uses it"),
        ({"peers": (peer("east", sends=[8], receives=[8]),)}, "Sensor 8 is sent to a peer"),
    ],
)
def test_wiring_must_fit_the_law(change, message):
    with pytest.raises(ConfigError, match=message):
        small_config(**change)


@pytest.mark.parametrize(
    "change",
    [
        {"u_ss": np.array([1.0, np.nan])},
        {"y_ss": np.ones(2)},
        {"low": np.array([6.0, 0.0])},
        {"columns": np.array([[0, 3], [1, 0]])},
    ],
)
def test_a_broken_law_is_refused(change):
    with pytest.raises(ConfigError, match="The law"):
        replace(small_config().law, **change)
