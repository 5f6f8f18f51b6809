"""Kaldi's data directories."""

import os
import re
from dataclasses import replace
from pathlib import Path

from wfst_asr.corpus.recording import Recording, Unusable
from wfst_asr.errors import Place, Problems
from wfst_asr.util.files import read_lines

_RANGE = r"(?:(\d{1,18}):(\d{1,18})|:)"
_MATRIX = re.compile(rf"(.*?[^|\]])(?::(\d{{1,18}}))?(?:\[{_RANGE}(?:,{_RANGE})?\])?")
_WAVE_IN_ARCHIVE = re.compile(r"(.+\.ark):(\d{1,18})")


def is_data_directory(path: Path) -> bool:
    return (path / "wav.scp").is_file() or (path / "feats.scp").is_file()


class DataReader:
    """Notes in `problems` what is wrong, and reads the rest."""

    def __init__(self, problems: Problems, allow_commands: bool) -> None:
        self._problems, self._allow_commands = problems, allow_commands

    def directory(self, folder: Path, needs_speakers: bool) -> list[Recording]:
        has_audio = (folder / "wav.scp").exists()
        found = (
            self._waves(folder / "wav.scp") if has_audio else self.matrices(folder / "feats.scp")
        )
        if (listing := folder / "segments").exists():
            found = self._segments(listing, {r.id: r for r in found}, has_audio)
        if (listing := folder / "reco2file_and_channel").exists():
            found = self._with_files(found, listing)
        if not found:
            self._problems.add(f"{folder}: it lists no utterances; check wav.scp and segments")
        speakers = self._speakers(folder)
        for recording in found if needs_speakers and (folder / "utt2spk").exists() else []:
            if recording.id not in speakers:
                problem = f"{folder / 'utt2spk'}: '{recording.id}' has no line; add one"
                self._problems.add(Unusable(problem, recording.id))
        return [replace(r, speaker=speakers[r.id]) if r.id in speakers else r for r in found]

    def matrices(self, listing: Path) -> list[Recording]:
        found = []
        for name, (place, target) in self._table(listing).items():
            if not (match := _MATRIX.fullmatch(target)):
                self._problems.add(
                    place.error(
                        "expected an id and FILE:OFFSET, perhaps with a range as in [0:99] or "
                        "[0:99,0:12], but no command"
                    )
                )
                continue
            path, offset, *ends = match.groups()
            rows, columns = ((int(a), int(b)) if a else None for a, b in (ends[:2], ends[2:]))
            found.append(
                Recording(
                    name, _located(path, listing), name, offset=int(offset or 0),
                    ranges=(rows, columns) if rows or columns else None,
                )
            )  # fmt: skip
        return found

    def _waves(self, listing: Path) -> list[Recording]:
        found = []
        for name, (place, target) in self._table(listing).items():
            recording = Recording(name, listing, name, whole=(name, "1"))
            if target.endswith("|"):
                if not self._allow_commands:
                    self._problems.add(
                        place.error("this is a command; to run it, give --allow-commands")
                    )
                found.append(replace(recording, command=target[:-1].strip()))
            elif inside := _WAVE_IN_ARCHIVE.fullmatch(target):
                path = _located(inside[1], listing)
                found.append(replace(recording, path=path, wave_at=int(inside[2])))
            else:
                found.append(replace(recording, path=_located(target, listing)))
        return found

    def _segments(
        self, listing: Path, known: dict[str, Recording], has_audio: bool
    ) -> list[Recording]:
        """Features have been cut already, so they only learn where they come from."""
        parts = {} if has_audio else dict(known)
        for name, (place, rest) in self._table(listing).items():
            try:
                whole, start, end, *more = rest.split()
                span = (float(start), float("inf") if float(end) == -1 else float(end))
                (channel,) = [int(field) for field in more] or [None]  # type: ignore[list-item]
                if not 0 <= span[0] < span[1] or (channel or 0) < 0:
                    raise ValueError
                if has_audio:
                    speaker = whole if channel is None else f"{whole}-{channel}"
                    parts[name] = replace(known[whole], id=name, speaker=speaker)
            except (ValueError, KeyError):
                problem = place.error(
                    "expected: id, a recording of wav.scp, start, a later end, and perhaps a "
                    "channel counted from 0"
                )
                self._problems.add(Unusable(problem, name))
                continue
            if name in parts:
                side = str((channel or 0) + 1)
                parts[name] = replace(parts[name], span=span, channel=channel, whole=(whole, side))
        return list(parts.values())

    def _with_files(self, found: list[Recording], listing: Path) -> list[Recording]:
        """The names that NIST's references use for the sides of a call."""
        files = {}
        for name, (place, rest) in self._table(listing).items():
            if len(fields := rest.split()) == 2:
                files[name] = fields[0], fields[1]
            else:
                self._problems.add(place.error("expected a recording, a file and a channel"))
        return [replace(r, whole=files.get(r.whole[0], r.whole)) if r.whole else r for r in found]

    def _speakers(self, folder: Path) -> dict[str, str]:
        if (listing := folder / "utt2spk").exists():
            return {name: speaker for name, (_, speaker) in self._table(listing).items()}
        table = self._table(folder / "spk2utt") if (folder / "spk2utt").exists() else {}
        return {name: speaker for speaker, (_, names) in table.items() for name in names.split()}

    def _table(self, path: Path) -> dict[str, tuple[Place, str]]:
        """Each line's first field, mapped to its place and the rest."""
        table: dict[str, tuple[Place, str]] = {}
        for place, line in read_lines(path):
            name, *rest = line.split(maxsplit=1)
            with self._problems.noting():
                if name.startswith("/") or ".." in name.split("/"):  # ids become names of files
                    raise place.error(f"the id '{name}' looks like a path; choose a plain one")
                if name in table:
                    raise place.error(f"'{name}' is on line {table[name][0].line} too; remove one")
                if not rest:
                    problem = place.error(f"nothing follows '{name}'; complete the line")
                    raise Unusable(problem, name)
                table[name] = (place, rest[0])
        return table


def _located(target: str, listing: Path) -> Path:
    """Kaldi's paths count from the working directory; those of moved folders from the folder."""
    return Path(target) if os.path.exists(target) else listing.parent / target
