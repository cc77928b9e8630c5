import subprocess
import sys

from hatchling.builders.wheel import WheelBuilder

from tests.support.paths import ROOT


def test_the_wheel_holds_the_whole_page():
    shipped = {file.distribution_path for file in WheelBuilder(str(ROOT)).recurse_included_files()}
    page = {str(path.relative_to(ROOT)) for path in (ROOT / "bandlq/watch/static").iterdir()}
    assert "bandlq/watch/static/index.html" in page
    assert page <= shipped


def test_a_gateway_loads_the_metrics_only_on_request():
    code = "import sys, bandlq_controller.daemon; print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "bandlq_controller.daemon" in modules
    assert not [name for name in modules if ".metrics_" in name or name == "http.server"]
