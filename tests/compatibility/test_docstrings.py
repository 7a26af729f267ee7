"""Every pinned function, class, method and property has a docstring, from which `make docs` builds the reference."""

import ast
import inspect
import json
import pkgutil
import sys
from functools import cache, cached_property
from pathlib import Path

from compatibility.releases import RELEASES

from d2demu.world.compiled import MODULES, ROOT, import_name

PINNED = json.loads((RELEASES[-1] / "surface.json").read_text("utf-8"))


@cache
def classes_with_a_docstring(module):
    """Read the source, since a dataclass or a named tuple makes up a `__doc__` for itself."""
    sources = {import_name(name): ROOT / f"{name}.py" for name in MODULES}
    nodes = ast.walk(ast.parse(Path(sources.get(module.__name__, module.__file__)).read_bytes()))
    return {node.name for node in nodes if isinstance(node, ast.ClassDef) and ast.get_docstring(node)}


def lacks_a_docstring(owner, name):
    """Return whether a member of a module or class is code of ours with no docstring. Fields and constants are not."""
    value = inspect.getattr_static(owner, name, None) if inspect.isclass(owner) else getattr(owner, name)
    if inspect.isclass(value):
        module = sys.modules[value.__module__]
        ours = module.__name__.startswith(("d2demu.", __name__))
        return ours and value.__name__ not in classes_with_a_docstring(module)
    code = hasattr(value, "__code__") or isinstance(value, property | cached_property | classmethod | staticmethod)
    return code and not value.__doc__


def test_every_pinned_name_has_a_docstring():
    missing = []
    for path, names in PINNED.items():
        if path.startswith("d2demu.") and not path.endswith("()"):
            module, _, last = path.rpartition(".")
            is_member = last in PINNED.get(module, ())
            owner = pkgutil.resolve_name(f"{module}:{last}" if is_member else f"{path}:")
            missing += [f"{path}.{name}" for name in names if lacks_a_docstring(owner, name)]
    assert missing == []


def test_a_missing_docstring_is_noticed():
    class Sample:
        field = 1

        class Bare:
            pass

        class Told:
            """It has one."""

        def bare(self):
            pass

        def told(self):
            """It has one."""

        @property
        def size(self):
            return 1

    names = ("field", "Bare", "Told", "bare", "told", "size")
    assert [name for name in names if lacks_a_docstring(Sample, name)] == ["Bare", "bare", "size"]
