from types import SimpleNamespace

import numpy as np
import pytest

from bandlq import InputError
from bandlq_plant_sim.faults.describe import fault_records
from bandlq_plant_sim.faults.file import load_faults
from bandlq_plant_sim.simulation.sensors import Sensors

NAMES = ("inlet", "1", 'Tür <"3">\x1b', "outlet")
PLANT = SimpleNamespace(
    sensors=4, actuators=2, sensor_names=NAMES, actuator_names=("a/b", "0"), actuator_units=("", "")
)


@pytest.fixture
def load(tmp_path):
    def load(text):
        (tmp_path / "faults.toml").write_text(text, encoding="utf-8")
        return load_faults(tmp_path / "faults.toml", PLANT, 0.1)

    return load


def test_names_and_seconds_become_numbers_and_steps(load):
    faults = load(r"""
        plant.B = {"0" = 0.5}
        sensor = [{kind = "nan", sensors = ["outlet", 0, "Tür <\"3\">\u001b"], start_s = 0.3}]
        dead_actuator = [{actuators = "a/b", start = 1, end_s = 0.75}]
    """)
    assert (faults.sensor[0].sensors.tolist(), faults.sensor[0].start) == ([3, 0, 2], 3)
    assert (faults.dead_actuator[0].end, faults.plant.B.tolist()) == (8, [1, 0.5])
    assert [fault["what"] for fault in fault_records(faults, PLANT)] == [
        "a plant off its model",
        "actuator 'a/b' dead at 0",
        r"""sensors 'outlet', 'inlet' and 'Tür <"3">\x1b' NaN""",
    ]


def test_sensors_stick_fail_and_are_noisy_by_the_seed(load):
    def run(seed):
        sensors = Sensors(
            load(f"""
                seed = {seed}
                sensor = [
                    {{kind = "stuck", sensors = [0], start = 2, end = 4}},
                    {{kind = "stuck", sensors = [1], value = -7}},
                    {{kind = "nan", sensors = [2], start = 3}},
                    {{kind = "noisy", sensors = [3], sigma = 0.5}},
                ]
            """)
        )
        return np.array([sensors.read(step, np.full(4, float(step))) for step in range(2000)])

    read = run(1)
    np.testing.assert_array_equal(
        read[:5, :3].T, [[0, 1, 2, 2, 4], [-7] * 5, [0, 1, 2, np.nan, np.nan]]
    )
    noise = read[:, 3] - np.arange(2000)
    assert (noise.mean(), noise.std()) == pytest.approx((0, 0.5), abs=0.04)
    np.testing.assert_array_equal(run(1), read)
    assert (run(2)[:, 3] != read[:, 3]).all()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("# seed = 1", "empty"),
        ("[passs]", "Did you mean pass"),
        ("[pass]\ntracking = 1", r"under \[pass\]. Did you mean tracking_error"),
        ("[pass]\nsettled_by = 5", "needs a tracking_error"),
        ("[pass]\nmissed_share = 1", "write 1% as 0.01"),
        ("[pass]\nmax_state = nan", "must be finite"),
        ("[pass]\nfinal_mode = 'ok'", "final_mode must be"),
        ("[[loss]]\nshare = 20", "write 20% as 0.2"),
        ("[[delay]]\nstart = 1", "periods and jitter"),
        ("[[delay]]\nperiods = nan", "periods and jitter"),
        ("[[sensor]]\nkind = 'noisy'", "sigma"),
        ("[[sensor]]\nkind = 'nan'\nsensors = ['inlett']", "number 1: .*Did you mean 'inlet'"),
        ("[[sensor]]\nkind = 'nan'\nsensors = [4]", "no sensor 4: they are 0 to 3"),
        ("[[sensor]]\nkind = 'nan'\nsensors = [0, 'inlet']", "none twice"),
        ("[[load]]\nvalue = 1\nstart = 1\nstart_s = 1", "not both"),
        ("[[load]]\nvalue = 1\nstart = 1.5", "whole number"),
        ("kill = [{gateway = 'a'}, {gateway = 'a', start = 9}]", "before it is back"),
        ("seed = -1", "at least 0"),
    ],
)
def test_a_mistake_is_named(load, text, message):
    with pytest.raises(InputError, match=f"faults.toml: .*{message}"):
        load(text)
