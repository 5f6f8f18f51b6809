"""Importing a package that an installation may lack."""

import importlib
from types import ModuleType

from wfst_asr.errors import InputError


def needed(module: str, purpose: str, package: str = "") -> ModuleType:
    """Returns the module, or says which `package` to install for this `purpose`."""
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        if error.name != module.partition(".")[0]:
            raise
        package = package or module
        raise InputError(f"{purpose} needs {package}; run: pip install {package}") from None
