import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from scipy.ndimage import label

from bandlq import InputError, partition
from bandlq_design.partition import partition_law
from tests.support.observers import arbitrary_design, plate_design


@given(st.integers(0, 2**31), st.integers(1, 80), st.integers(1, 50), st.floats(0, 1), st.data())
def test_each_gateway_gets_just_the_sensors_of_its_rows(seed, m, p, density, data):
    K = sp.random_array((m, p), density=density**3, rng=seed, format="csr")
    count = data.draw(st.integers(1, m))
    split = partition(K, count)
    assert set(split.actuator_gateway) == set(range(count))
    for g in range(count):
        arriving = [sensors for (_, receiver), sensors in split.links.items() if receiver == g]
        heard = np.concatenate([np.flatnonzero(split.sensor_gateway == g), *arriving])
        assert sorted(heard) == sorted(set(K[split.actuator_gateway == g].indices))
    for (sender, _), sensors in split.links.items():
        assert set(split.sensor_gateway[sensors]) == {sender}


def test_a_shuffled_grid_is_cut_about_as_well_as_into_quadrants():
    line = sp.diags_array([1.0] * 3, offsets=[-1, 0, 1], shape=(40, 40))
    rows, columns = (np.random.default_rng(seed).permutation(1600) for seed in (0, 1))
    split = partition(sp.kron(line, line, "csr")[rows][:, columns], 4)
    assert split.crossing_samples <= 1.25 * 4 * (21**2 - 20**2)
    assert np.bincount(split.actuator_gateway).max() <= 420


@pytest.mark.parametrize(("count", "message"), [(0, "at least 1"), (4, "too few"), ("all", "per-")])
def test_an_impossible_count_is_refused(count, message):
    with pytest.raises(InputError, match=message):
        partition(sp.eye_array(3, format="csr"), count)


@pytest.mark.parametrize("form", [np.array, sp.csc_array, list])
def test_the_gain_may_be_any_kind_of_matrix(form):
    split = partition(form([[2.0, 0, 0], [1, 2, 0]]), 2)
    assert split.sensor_gateway.tolist() == [0, 1, -1]


def test_a_design_in_place_of_its_gain_is_refused(small_design):
    with pytest.raises(InputError, match="K"):
        partition(small_design, 2)


@pytest.mark.parametrize("count", [2, 3, 4, 5, "per-actuator"])
def test_under_an_observer_a_heater_and_its_sensor_share_a_gateway(count):
    split = partition_law(plate_design().law, count)
    assert split.sensor_gateway.tolist() == split.actuator_gateway.tolist()


@pytest.mark.parametrize("count", [2, 4, 5, 7])
def test_an_observer_that_hears_a_whole_plate_is_still_cut_into_compact_parts(count):
    homes = partition_law(plate_design().law, count).actuator_gateway.reshape(4, 4)
    assert [label(homes == g)[1] for g in range(count)] == [1] * count
    assert np.ptp(np.bincount(homes.ravel())) <= 1


def test_the_links_of_an_observer_carry_all_that_its_zones_hear():
    law = arbitrary_design().law
    split, heard = partition_law(law, 3), law.heard()
    for g in range(3):
        arriving = [sensors for (_, receiver), sensors in split.links.items() if receiver == g]
        known = np.concatenate([np.flatnonzero(split.sensor_gateway == g), *arriving])
        assert set(known) >= set(heard[split.actuator_gateway == g].indices)
