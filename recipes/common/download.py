"""Fetching a corpus from its public source."""

import http.client
import shutil
import tarfile
import tempfile
import urllib.request
from pathlib import Path

from wfst_asr import InputError
from wfst_asr.errors import log


def download(url: str, folder: Path) -> Path:
    """Unpacks a .tar.gz into `folder`, unless it is there already. Never leaves half of one."""
    if folder.exists():
        return folder
    log.info("Downloading %s", url)
    folder.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=folder.parent) as scratch:
        archive, unpacked = Path(scratch, "archive"), Path(scratch, "unpacked")
        try:
            with urllib.request.urlopen(url, timeout=60) as reply, archive.open("wb") as file:
                shutil.copyfileobj(reply, file)
            with tarfile.open(archive) as tar:
                tar.extractall(unpacked, filter="data")
        except (
            OSError,
            EOFError,
            ValueError,
            tarfile.TarError,
            http.client.HTTPException,
        ) as error:
            raise InputError(
                f"{url}: cannot be fetched ({error}); get it, and give --corpus"
            ) from None
        unpacked.rename(folder)
    return folder


def locate(given: Path | None, default: Path, landmark: str, url: str, out: Path) -> Path:
    """The folder that holds `landmark`: at or below --corpus, the default, or a download."""
    if given is None and not (default / landmark).exists():
        given = download(url, out / "download")
    root = given or default
    for folder in (root, root / default.name, *sorted(root.glob("*/"))):
        if (folder / landmark).exists():
            return folder.absolute()
    raise InputError(f"{root}: there is no {landmark} here; check --corpus")
