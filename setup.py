"""Installs the four source folders as `d2demu.agents` and so on, and compiles the core if there is a C compiler."""

import runpy
import shutil
import sys
from importlib.util import find_spec
from pathlib import Path

from setuptools import Extension, find_packages, setup
from setuptools.command.build_ext import build_ext

FOLDERS = ("agents", "broker", "runs", "world")
CORE = runpy.run_path("world/compiled.py")
CYTHON = ["-m", "cython", "-3", "-X", "annotation_typing=False,auto_pickle=False,show_performance_hints=False"]
# Fusing a multiplication with an addition would round differently from Python.
FLAGS = ["-O2", "-g0", "-ffp-contract=off"]


class BuildCore(build_ext):
    """Compiles the modules that have no build of their present source, and deletes the builds of other sources."""

    def run(self):
        wanted = set(CORE["build_names"]().values())
        CORE["BUILDS"].mkdir(exist_ok=True)
        for folder in (CORE["BUILDS"], Path(self.build_lib, "d2demu/world/builds")):
            for file in folder.glob("*"):
                if file.name.partition(".")[0] not in wanted:
                    file.unlink()
        if self.inplace or self.editable_mode:
            self.extensions = [e for e in self.extensions if not Path(self.get_ext_fullpath(e.name)).exists()]
        self.parallel = True
        super().run()

    def build_extension(self, extension):
        # Cython finds a package by its folder's name, so it reads a copy that is laid out as the installed one is.
        top = Path(self.build_temp, extension.name)
        for file in (extension.sources[0], *(f"{module}.pxd" for module in (*CORE["MODULES"], *CORE["INLINED"]))):
            (top / "d2demu" / file).parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(file, top / "d2demu" / file)
            for package in Path("d2demu", file).parents[:-1]:
                (top / package / "__init__.py").touch()
        source = top / "d2demu" / extension.sources[0]
        self.spawn([sys.executable, *CYTHON, "-I", str(top), str(source)])
        extension.sources = [str(source.with_suffix(".c"))]
        # PyArrow, which d2demu needs anyway, ships xxHash's header.
        extension.include_dirs = [str(Path(find_spec("pyarrow").origin).with_name("include"))]
        super().build_extension(extension)


setup(
    packages=[f"d2demu.{name}" for name in find_packages() if name.partition(".")[0] in FOLDERS],
    package_dir={f"d2demu.{folder}": folder for folder in FOLDERS},
    ext_modules=[
        Extension(f"d2demu.world.builds.{name}", [f"{module}.py"], extra_compile_args=FLAGS, optional=True)
        for module, name in CORE["build_names"]().items()
    ],
    cmdclass={"build_ext": BuildCore},
)
