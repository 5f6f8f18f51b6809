"""Finding the recordings that a command's arguments name."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path

from wfst_asr.corpus.audio import AUDIO_SUFFIXES, Audio, read_audio
from wfst_asr.errors import InputError, Place
from wfst_asr.files import PathLike, read_lines


@dataclass(frozen=True)
class Recording:
    """An audio file, or the part of one between two times in seconds."""

    id: str
    path: Path
    span: tuple[float, float] | None = None

    def read(self, raw_rate: int | None = None) -> Audio:
        audio = read_audio(self.path, raw_rate)
        if self.span is None:
            return audio
        start, end = (round(min(time, audio.seconds) * audio.rate) for time in self.span)
        if start >= len(audio.samples):
            raise InputError(
                f"{self.path}: segment {self.id} starts after its end; check `segments`"
            )
        return Audio(audio.samples[start:end], audio.rate)


def find_recordings(paths: Iterable[PathLike]) -> list[Recording]:
    """Files, Kaldi data directories, and folders with audio at any depth."""
    found: list[Recording] = []
    for path in map(Path, paths):
        if (path / "wav.scp").is_file():
            found += _kaldi_recordings(path)
        elif path.is_dir():
            found += _folder_recordings(path)
        else:
            found.append(Recording(path.stem, path))
    return found


def _folder_recordings(folder: Path) -> list[Recording]:
    """Named by their stems or, where those clash, by their paths below the folder."""
    files = sorted(
        path
        for path in folder.rglob("*")
        if path.suffix.lower() in AUDIO_SUFFIXES and not path.name.startswith(".")
    )
    if not files:
        raise InputError(f"{folder}: no audio files and no wav.scp here; check the path")
    uses = Counter(path.stem for path in files)
    return [
        Recording(
            path.stem
            if uses[path.stem] == 1
            else path.relative_to(folder).with_suffix("").as_posix(),
            path,
        )
        for path in files
    ]


def _kaldi_recordings(folder: Path) -> list[Recording]:
    whole: dict[str, Recording] = {}
    for name, (place, target) in read_table(folder / "wav.scp").items():
        if not target or target.endswith("|"):
            raise place.error("expected an id and a path; commands are not run")
        # Kaldi's paths count from the working directory; moved folders' from the folder.
        whole[name] = Recording(name, Path(target) if Path(target).exists() else folder / target)
    if not (folder / "segments").exists():
        return list(whole.values())
    parts = []
    for name, (place, rest) in read_table(folder / "segments").items():
        try:
            recording, start, end = rest.split()
            span = (float(start), float("inf") if float(end) == -1 else float(end))
        except ValueError:
            raise place.error("expected: id, recording, start and end in seconds") from None
        if recording not in whole or not 0 <= span[0] < span[1]:
            raise place.error("name a recording of wav.scp, and a start before the end")
        parts.append(replace(whole[recording], id=name, span=span))
    return parts


def read_table(path: PathLike) -> dict[str, tuple[Place, str]]:
    """A Kaldi table: each line's first field, mapped to its place and the rest."""
    table: dict[str, tuple[Place, str]] = {}
    for place, line in read_lines(path):
        name, *rest = line.split(maxsplit=1)
        if name.startswith("/") or ".." in name.split("/"):  # ids become names of files
            raise place.error(f"the id '{name}' looks like a path; choose a plain one")
        if name in table:
            raise place.error(f"'{name}' is on line {table[name][0].line} too; remove one")
        table[name] = (place, "".join(rest))
    return table
