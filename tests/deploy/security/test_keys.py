"""Deploying again: what stays, and what changes."""

import shutil
from dataclasses import replace

import numpy as np
import pytest
from cryptography import x509

import bandlq
from bandlq.fleet.fleet import with_setpoint
from bandlq_controller.config.file import load_config
from bandlq_deploy.bundles import writer
from bandlq_deploy.fleet.history import History, load_history, one_change_at_a_time, save_history
from tests.support.processes import bandlq as run_bandlq
from tests.support.sites import deployed, site, snapshot

MQTT = {"transport": "mqtt", "mqtt": {"broker": "mqtts://192.0.2.10:8883"}}
either = pytest.mark.parametrize("keys", [{}, MQTT], ids=["zmq", "mqtt"])


def secrets(folder):
    return {str(path): text for path, text in snapshot(folder).items() if path.suffix == ".key"}


def serial(bundle):
    return x509.load_pem_x509_certificate((bundle / "keys/tls.crt").read_bytes()).serial_number


def revoked(out):
    listed = x509.load_pem_x509_crl((out / "broker/revoked.crl").read_bytes())
    return {entry.serial_number for entry in listed}


@either
def test_the_same_input_changes_nothing_and_a_new_design_keeps_the_keys(
    keys, slow, cooler, tmp_path
):
    out = deployed(slow, tmp_path, site(**keys)).folder
    before, held = snapshot(out), secrets(out)
    assert deployed(slow, tmp_path, site(**keys)).changed == ()
    assert snapshot(out) == before
    done = deployed(cooler, tmp_path, site(**keys))
    assert (done.changed, done.revision, done.replaced_design) == (("north", "south"), 1, slow.id)
    assert secrets(out) == held


@either
def test_rotation_replaces_one_gateways_keys_and_tells_those_who_check_them(keys, slow, tmp_path):
    out = deployed(slow, tmp_path, site(**keys)).folder
    before, old = secrets(out), keys and serial(out / "north")
    done = deployed(slow, tmp_path, site(**keys), rotate=["north"])
    new = {path for path, text in secrets(out).items() if text != before[path]}
    assert new == {"north/keys/order.key", f"north/keys/{'tls' if keys else 'curve'}.key"}
    assert set(done.changed) == {"north", "broker" if keys else "south"}
    assert not keys or revoked(out) == {old}


def test_a_lost_bundle_is_not_given_new_keys_unasked_and_can_still_be_revoked(slow, tmp_path):
    out = deployed(slow, tmp_path, site(**MQTT)).folder
    old = serial(out / "north")
    shutil.rmtree(out / "north")
    with pytest.raises(bandlq.InputError, match=r"order.key is missing.*--rotate north"):
        deployed(slow, tmp_path, site(**MQTT))
    deployed(slow, tmp_path, site(**MQTT), rotate=["north"])
    assert revoked(out) == {old}


@pytest.mark.parametrize(
    "file", ["operator/operator.key", "operator/curve.key", "south/keys/curve.key"]
)
@pytest.mark.parametrize("content", [None, "half a k"])
def test_a_missing_or_damaged_key_stops_everything(file, content, slow, tmp_path):
    path = deployed(slow, tmp_path, site()).folder / file
    path.write_text(content) if content else path.unlink()
    before = snapshot(tmp_path)
    with pytest.raises(bandlq.InputError, match=file):
        deployed(slow, tmp_path, site(), rotate=["north"])
    assert snapshot(tmp_path) == before


def test_a_gateway_that_leaves_is_revoked_and_its_bundle_is_kept_aside(slow, tmp_path):
    out = deployed(slow, tmp_path, site(("north", "south", "east"), **MQTT)).folder
    east, old = snapshot(out / "east"), serial(out / "east")
    assert deployed(slow, tmp_path, site(**MQTT)).retired == ("east",)
    assert not (out / "east").exists()
    assert snapshot(out / "operator/retired/east-1") == east
    assert revoked(out) == {old}


def test_a_set_point_that_the_operator_lowered_outlasts_a_deployment(slow, tmp_path):
    out = deployed(slow, tmp_path, site()).folder
    stage = replace(load_history(out / "operator").stages[0], setpoint=np.full(8, 0.2))
    save_history(out / "operator", History(4, (stage,), "an order"))
    for options, revision, target in (
        ({}, 5, with_setpoint(slow, 0.2)),
        ({}, 5, with_setpoint(slow, 0.2)),
        ({"design_setpoint": True}, 6, slow),
    ):
        deployed(slow, tmp_path, site(), **options)
        config = load_config(out / "north/gateway.toml")
        assert (config.design, config.revision) == (slow.id, revision)
        np.testing.assert_allclose(config.law.y_ss, target.y_ss[config.law.sensors])


@pytest.mark.parametrize("step", ["save_design", "save_history", "write_gateway", "write_broker"])
def test_a_deployment_that_is_cut_short_is_completed_by_the_next(step, slow, tmp_path, monkeypatch):
    def disk_full(*_):
        raise OSError(28, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(writer, step, disk_full)
        with pytest.raises(bandlq.InputError, match="No space left"):
            deployed(slow, tmp_path, site(**MQTT))
    made = secrets(tmp_path / "out")
    done = deployed(slow, tmp_path, site(**MQTT))
    assert made.items() <= secrets(done.folder).items()
    assert all((folder / "SHA256SUMS").exists() for folder in done.bundles.values())


def test_other_commands_cannot_change_the_folder_meanwhile_or_behind_its_checksums(slow, tmp_path):
    out = deployed(slow, tmp_path, site()).folder
    with one_change_at_a_time(out / "operator"), pytest.raises(bandlq.InputError, match="Another"):
        deployed(slow, tmp_path, site())
    before, ran = snapshot(out), run_bandlq("keys", out, "--rotate", "north")
    assert (ran.returncode, "bandlq deploy" in ran.stderr) == (2, True)
    assert snapshot(out) == before
