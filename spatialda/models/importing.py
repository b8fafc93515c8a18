"""Finding the class that `model.name = "package.module:Class"` names."""

import importlib
import sys
import threading
import traceback
from collections.abc import Sequence
from importlib.machinery import PathFinder
from pathlib import Path

from spatialda.errors import InputError, suggest

_LOCK = threading.Lock()
_imported: set[str] = set()
"""The top-level modules that were imported here. Another pipeline's module of the same name may replace one."""


def find_class(name: str, folders: Sequence[str]) -> type:
    """Import from the first of `folders` that has the module, or else from the installed packages."""
    module_name, _, class_name = name.partition(":")
    if not all(word.isidentifier() for word in (*module_name.split("."), class_name)) or module_name.endswith(".py"):
        raise InputError(f'"{name}" is not of the form "package.module:Class". For my_snow.py write "my_snow:Class".')
    with _LOCK:
        _make_way(module_name.partition(".")[0], folders)
        sys.path[:0] = folders
        try:
            module = importlib.import_module(module_name)
        except Exception as error:
            if isinstance(error, ModuleNotFoundError) and f"{module_name}.".startswith(f"{error.name}."):
                raise InputError(
                    f'There is no module "{module_name}" in {" or ".join(folders)}, nor among the installed packages. '
                    f"Put {module_name.replace('.', '/')}.py there, or install it."
                ) from error
            raise InputError(f"Importing {module_name} failed{blame(error)} Correct the module.") from error
        finally:
            for folder in folders:
                sys.path.remove(folder)
    classes = {key: value for key, value in vars(module).items() if isinstance(value, type)}
    if class_name not in classes:
        advice = suggest(class_name, classes) if classes else "Define it there."
        raise InputError(f'{getattr(module, "__file__", module_name)} has no class "{class_name}". {advice}')
    return classes[class_name]


def root_of(name: str) -> str | None:
    """Return the folder that the module was imported from, if it has a file."""
    module_name = name.partition(":")[0]
    file = getattr(sys.modules[module_name], "__file__", None)
    if file is None or module_name == "__main__":
        return None
    return str(Path(file).parents[module_name.count(".") + (Path(file).stem == "__init__")])


def blame(error: Exception) -> str:
    """Say where in the user's code an exception was raised, and what it was."""
    frames = traceback.extract_tb(error.__traceback__)
    theirs = [f for f in frames if "importlib" not in f.filename and Path(f.filename).parent != Path(__file__).parent]
    last = [frame for frame in theirs if frame.filename == theirs[0].filename][-1:]
    where = "".join(f" in {frame.filename}, line {frame.lineno}" for frame in last)
    return f"{where}: {type(error).__name__}: {str(error).rstrip('.')}."


def _make_way(top: str, folders: Sequence[str]) -> None:
    """Python would silently reuse a module of the same name from somewhere else."""
    importlib.invalidate_caches()
    wanted, loaded = PathFinder.find_spec(top, list(folders)), sys.modules.get(top)
    if loaded is None:
        _imported.add(top)
    elif wanted and wanted.origin and top != "__main__":
        if Path(getattr(loaded, "__file__", None) or "").resolve() == Path(wanted.origin).resolve():
            return
        if top not in _imported:
            raise InputError(f'{wanted.origin} has the name of a module that is in use, "{top}". Rename it.')
        for name in [name for name in sys.modules if name.partition(".")[0] == top]:
            del sys.modules[name]
