"""Installs the four source folders, and every package under them, as `d2demu.agents` and so on."""

from setuptools import find_packages, setup

FOLDERS = ("agents", "broker", "runs", "world")

setup(
    packages=[f"d2demu.{name}" for name in find_packages() if name.partition(".")[0] in FOLDERS],
    package_dir={f"d2demu.{folder}": folder for folder in FOLDERS},
)
