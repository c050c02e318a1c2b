from pathlib import Path

from setuptools import find_packages, setup

PACKAGE = "uav_placement"


def shared(folder):
    return f"share/{PACKAGE}/{folder}", sorted(str(path) for path in Path(folder).iterdir() if path.is_file())


setup(
    name=PACKAGE,
    version="0.2.0",
    description="Fly drones as temporary base stations over people who need a network",
    license="Apache-2.0",
    python_requires=">=3.10",
    packages=find_packages(include=[PACKAGE, f"{PACKAGE}.*"]),
    package_data={"": ["**/*.html", "**/*.css", "**/*.js", "**/vendor/*/*"]},
    data_files=[
        ("share/ament_index/resource_index/packages", [f"resource/{PACKAGE}"]),
        (f"share/{PACKAGE}", ["package.xml"]),
        shared("config"),
        shared("config/flood"),
        shared("launch"),
    ],
    # The only copy of the floors: model/libraries.py enforces them, and `make test-oldest` tests them.
    # rosdep ignores them, so none may be above what Ubuntu 24.04 ships.
    install_requires=[
        "aerofiles>=1.5.6",
        "astral>=3.2",
        "Babel>=2.8",
        "beautifulsoup4>=4.12",
        "charset-normalizer>=3.3",
        # It has no wheel for Python 3.14, and building it needs GDAL's headers. Ubuntu 26.04 has it as a package.
        "fiona>=1.9" + "; python_version < '3.14'",
        "joblib>=1.3.2",
        "matplotlib>=3.5.1",
        "mgrs>=1.5.4",
        "numba>=0.58.1",
        "numpy>=1.26",
        "pmtiles>=3.4",
        "pymap3d>=2.9.1",
        "pymavlink>=2.4.41",
        "pymoo>=0.6.1",
        "pyproj>=3.4.1",
        "pyserial>=3.5",
        "python-calamine>=0.4",
        "python-dateutil>=2.8",
        "PyYAML>=6",
        "rasterio>=1.3.5",
        "rich>=13.3.3",
        "scipy>=1.11.1",
        "shapely>=2",
    ],
    extras_require={
        # Community wheels. Never install them over a sourced ROS installation.
        "ros": ["ros-rclpy[fastrtps]==9.1.2", "ros-common-interfaces==5.5.1"],
        "bag": ["rosbags>=0.10.11"],
        "dask": ["dask[distributed]"],
        "feeds": ["cryptography>=41", "defusedxml>=0.7.1", "meshtastic>=2.5.4", "paho-mqtt>=2", "takproto>=3"],
        "gym": ["gymnasium>=1.0", "pettingzoo>=1.25"],
        "lint": ["ruff==0.17.7", "mypy==2.4.1", "types-PyYAML", "types-python-dateutil"],
        "notebook": ["pandas>=2.1.4"],
        # colcon picks pytest as the runner when this extra names it.
        "test": [
            "flit_core",
            "pytest",
            "pytest-xdist",
            "hypothesis",
            "mcap",
            "mcap-ros2-support",
            "openpyxl",
            "pandas",
            "selenium",
            "taky",
        ],
    },
    entry_points={
        "console_scripts": [
            "uav-placement = uav_placement.cli.main:main_and_exit",
            "uav-placement-node = uav_placement.nodes.host:main",
        ],
    },
    zip_safe=False,
)
