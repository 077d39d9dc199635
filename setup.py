"""Serves pip alone: colcon builds the package with CMake, as package.xml says."""

from pathlib import Path
from xml.etree import ElementTree

from setuptools import find_namespace_packages, setup

HERE = Path(__file__).parent
MANIFEST = ElementTree.parse(HERE / "package.xml")


def requirements(group: str) -> list[str]:
    lines = (HERE / "scripts" / "env" / f"{group}.in").read_text().splitlines()
    return [line for line in lines if line and not line.startswith("#")]


setup(
    name="nls_ros",
    version=MANIFEST.findtext("version"),
    description=MANIFEST.findtext("description"),
    license=MANIFEST.findtext("license"),
    python_requires=">=3.10",
    packages=[
        *find_namespace_packages(include=["nls_ros", "nls_ros.*"], exclude=["*__pycache__*"]),
        "nls_ros.config.mappings",
    ],
    package_dir={"nls_ros.config.mappings": "config/mappings"},
    package_data={"": ["*.yaml", "*.css", "*.js", "py.typed"]},
    install_requires=requirements("runtime"),
    extras_require={group: requirements(group) for group in ("bench", "cluster")},
    entry_points={"console_scripts": ["nls = nls_ros.cli.main:main"]},
)
