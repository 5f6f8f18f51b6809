"""Importing a package that an installation may lack."""

import importlib
from collections.abc import Iterator
from contextlib import contextmanager
from types import ModuleType

from wfst_asr.errors import InputError

# For a module: the package that has it, and what that is for.
_OPENFST = "pynini", "compiling a grammar, a lattice, or work on OpenFst machines"
_PACKAGES = {
    "pynini": _OPENFST,
    "pywrapfst": _OPENFST,
    "torch": ("torch", "training, adaptation, or a model such as the default en-us"),
    "av": ("av", "this format of audio"),
    "defusedxml": ("defusedxml", "a grammar in XML"),
    "huggingface_hub": ("huggingface-hub", "a model from the hub"),
    "kaldiio": ("kaldiio", "a matrix in Kaldi's format"),
    "quickjs": ("quickjs-ng", "a grammar with script tags"),
}
# How a small machine does without a package.
_WAYS_ROUND = {
    "pynini": "give a grammar from `wfst-asr compile` on another machine, or ",
    "torch": "decode with the model en-neural, or ",
}


class MissingPackage(InputError):
    """The message names the `package` to install."""

    package = ""


@contextmanager
def installed(purpose: str = "", package: str = "") -> Iterator[None]:
    """Turns a failed import into an error that says which package to add."""
    try:
        yield
    except ModuleNotFoundError as error:
        module = (error.name or "").partition(".")[0]
        package, usual_purpose = _PACKAGES.get(module, (package or module, "this"))
        other = "" if purpose else _WAYS_ROUND.get(package, "")
        missing = MissingPackage(
            f"{purpose or usual_purpose} needs {package}; {other}run: pip install {package}"
        )
        missing.package = package
        raise missing from None


def needed(module: str, purpose: str = "", package: str = "") -> ModuleType:
    """Returns the module, or says which `package` to install for this `purpose`."""
    with installed(purpose, package):
        return importlib.import_module(module)
