import pytest
from support.launching import build_workspace

from uav_placement.nodes.ros import keep_discovery_local

keep_discovery_local()  # now, since Fast DDS reads its profile once for the whole process


@pytest.fixture(scope="session")
def workspace(tmp_path_factory):
    return build_workspace(tmp_path_factory.mktemp("workspace"))
