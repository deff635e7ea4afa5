"""Lets pip build the package: with its ROS messages where that is possible, and without elsewhere.

pyproject.toml brings the message generators on the platforms that have ROS wheels. colcon does not
use this file.
"""

import os
import shutil
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

from setuptools import Distribution, Extension, setup
from setuptools.command.build_ext import build_ext

NAME = "ddf_fusion"
SOURCE = Path(__file__).resolve().parent


def ros_prefix() -> Path | None:
    """Return where the message generators are, or None if messages cannot be built."""
    ament = find_spec("ament_package")
    compiler = shutil.which(os.environ.get("CXX", "c++").split()[0])
    if os.environ.get("DDF_FUSION_WITHOUT_ROS") or not (ament and ament.origin and compiler):
        return None
    return (
        Path(ament.origin).resolve().parents[4]
    )  # PREFIX/lib/pythonX.Y/site-packages/ament_package


def shared_files() -> list[tuple[str, list[str]]]:
    """Return the files that every installation has, ROS or not."""
    folders = [
        (
            f"share/{NAME}/{folder}",
            sorted(f"{folder}/{file.name}" for file in (SOURCE / folder).glob("*.*")),
        )
        for folder in ("config", "launch", "msg")
    ]
    index = ("share/ament_index/resource_index/packages", [f"resource/{NAME}"])
    return [(f"share/{NAME}", ["package.xml"]), index, *folders]


class BuildMessages(build_ext):
    """Runs CMake into a staging folder, and hands what it installed there to setuptools."""

    def run(self) -> None:
        work = Path(self.build_temp).resolve()
        build, stage = work / "cmake", work / "stage"
        shutil.rmtree(work, ignore_errors=True)  # It names a build environment that is gone.
        settings = {
            "CMAKE_INSTALL_PREFIX": stage,
            "CMAKE_PREFIX_PATH": ROS,
            "Python3_EXECUTABLE": sys.executable,
            "PYTHON_INSTALL_DIR": "python",
            "BUILD_TESTING": "OFF",
        }
        self._cmake(
            "-S", SOURCE, "-B", build, *(f"-D{key}={value}" for key, value in settings.items())
        )
        self._cmake("--build", build, "--parallel", os.cpu_count() or 1)
        self._cmake("--install", build)

        generated = stage / "python" / NAME
        package = (SOURCE if self.inplace or self.editable_mode else Path(self.build_lib)) / NAME
        for file in (*generated.glob("*.so"), *generated.glob("msg/*.py")):
            copy = package / file.relative_to(generated)
            copy.parent.mkdir(parents=True, exist_ok=True)
            copy.unlink(missing_ok=True)
            shutil.copy(file, copy)
        installed = [f for top in ("lib", "share") for f in (stage / top).rglob("*") if f.is_file()]
        self.distribution.data_files[:] = [
            (str(f.parent.relative_to(stage)), [str(f)]) for f in installed
        ]

    @staticmethod
    def _cmake(*arguments: object) -> None:
        environment = os.environ | {"AMENT_PREFIX_PATH": str(ROS)}
        subprocess.run(["cmake", *map(str, arguments)], env=environment, check=True)


class AlwaysWithData(Distribution):
    """Without this, an editable install leaves out lib/ and share/."""

    def has_data(self) -> bool:
        return True


ROS = ros_prefix()
setup(
    distclass=AlwaysWithData,
    data_files=shared_files(),
    ext_modules=[Extension(f"{NAME}._messages", [])] if ROS else [],
    cmdclass={"build_ext": BuildMessages} if ROS else {},
)
