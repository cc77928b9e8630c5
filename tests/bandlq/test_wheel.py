import json
import os
import subprocess
import sys
import sysconfig
import zipfile

import pytest
from matplotlib.image import imread

from tests.support.paths import ROOT


@pytest.mark.system
def test_the_demo_runs_from_the_wheel_alone(tmp_path):
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path / "site")
    # -S leaves out the editable install, so only the wheel can supply bandlq.
    path = os.pathsep.join([str(tmp_path / "site"), sysconfig.get_path("purelib")])
    ran = subprocess.run(
        [sys.executable, "-S", "-m", "bandlq", "demo", "--json"],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": path},
        capture_output=True,
        text=True,
    )
    assert ran.returncode == 0, ran.stderr
    record = json.loads(ran.stdout)
    assert record["tracking_error"] < 0.01
    assert record["summary"]["cost"]["gap"] < 0.02 < 1 < record["summary"]["cost"]["no_control_gap"]
    assert imread(tmp_path / "out/demo/run/hil.png").std() > 0.05
