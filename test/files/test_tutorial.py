import os
import re
import subprocess
import sys
from pathlib import Path

from rasterio.transform import Affine
from support.rasters import STEP_DEG, valley, write_raster

ROOT = Path(__file__).parents[2]


def test_the_steps_that_need_no_ros_run_as_written(tmp_path):
    text = (ROOT / "docs" / "plan.md").read_text(encoding="utf-8")
    steps = [block for block in re.findall(r"(?s)```sh\n(.*?)```", text) if "uav-placement fly" not in block]
    script = f'uav-placement() {{ "{sys.executable}" -m uav_placement "$@"; }}\n' + "".join(steps)
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(ROOT), *sys.path])}
    write_raster(tmp_path / "ahr-worldpop.tif", valley(), transform=Affine(STEP_DEG, 0, 7.04, 0, -STEP_DEG, 50.58))
    said = subprocess.check_output(["bash", "-e", "-c", script], cwd=tmp_path, env=environment, text=True)
    line = f"Read {valley().sum():,.0f} people at 16,000 places from ahr-worldpop.tif: band 1; WGS 84; standing\n"
    assert said.count(line) == said.count("half of them would take roughly") == 2
    assert said.count("more people are outside the area") == 1
    assert "393 people" in (tmp_path / "mission.yaml").read_text()
    assert all((tmp_path / name).stat().st_size for name in ("plan.png", "plan.kml", "flight/report.html"))
    assert (tmp_path / "valley.png").stat().st_size
