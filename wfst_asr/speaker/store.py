"""Watson's SpeakerManager: the profiles of all known speakers, and who is speaking now."""

import hashlib
import json
import os
import unicodedata
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path

from wfst_asr.errors import InputError
from wfst_asr.speaker.profile import Profile, read_profile
from wfst_asr.util.files import PathLike, locked, read_text, reading, write_atomically
from wfst_asr.util.sharing import Lock

_VERSION = 1


class SpeakerStore:
    """Profiles by name within groups, in a folder or, without one, in memory.

    Threads and processes may share a folder. Files are named by a digest, so a name can be any
    text. The profile named "" is the group's own, such as a room's; it stands in for a current
    speaker who has none.

    Attributes:
        speaker, group: the current ones. Names are looked up in the current group.
    """

    def __init__(self, folder: PathLike | None = None) -> None:
        self.folder = None if folder is None else Path(folder)
        self.speaker = self.group = ""
        self._lock = Lock()
        self._held: dict[tuple[str, str], tuple[object, Profile]] = {}  # each with its file's stamp
        if self.folder and self.folder.is_file():
            raise InputError(f"{folder}: this is a file, and a store is a folder; name one")
        if self.folder and (path := self.folder / "current.json").exists():
            self.speaker, self.group = _read_current(path)

    def select(self, speaker: str = "", group: str | None = None, remember: bool = True) -> None:
        """Makes a speaker, and perhaps a group, the current ones.

        With `remember`, they still are when the store is next opened.
        """
        with self._lock:
            self.speaker, self.group = _name(speaker), _name(self.group if group is None else group)
            if self.folder and remember:
                current = {"version": _VERSION, "speaker": self.speaker, "group": self.group}
                write_atomically(self.folder / "current.json", json.dumps(current), disposable=True)

    @property
    def current(self) -> Profile | None:
        """The current speaker's profile, or else the group's own, or None."""
        own = self.get(self.speaker)
        return own if own and own.statistics else self.get("") or own

    def get(self, name: str) -> Profile | None:
        """Returns a speaker's profile in the current group, or None."""
        key = (self.group, _name(name))
        with self._lock:
            if self.folder:
                with reading(path := self._path(key)):
                    if not path.exists():
                        return None
                    found = os.stat(path)
                stamp = found.st_ino, found.st_mtime_ns, found.st_size
                if key not in self._held or self._held[key][0] != stamp:
                    self._held = dict(list(self._held.items())[-1:])
                    self._held[key] = stamp, read_profile(path)
            return self._held[key][1] if key in self._held else None

    def put(self, name: str, profile: Profile) -> None:
        """Stores a profile under a name in the current group."""
        self.update(name, lambda _: profile)

    def update(self, name: str, change: Callable[[Profile | None], Profile]) -> Profile:
        """Stores what `change` makes of the profile, or of None. Other writers wait meanwhile."""
        with self._exclusively():
            key = (self.group, _name(name))
            profile = replace(change(self.get(name)), group=key[0], name=key[1])
            if self.folder:
                profile.save(self._path(key))
            self._held.pop(key, None)
            if not self.folder:
                self._held[key] = (None, profile)
        return profile

    def remove(self, name: str) -> None:
        """Deletes a speaker of the current group."""
        with self._exclusively():
            key = (self.group, _name(name))
            if not (self._path(key).exists() if self.folder else key in self._held):
                raise self.unknown(name)
            self._held.pop(key, None)
            if self.folder:
                self._path(key).unlink()

    def names(self) -> list[str]:
        """Returns the names of the current group's speakers."""
        return [p.name for p in self.summaries() if p.group == self.group and p.name]

    def summaries(self) -> list[Profile]:
        """Returns the profiles of all groups, perhaps without their statistics."""
        with self._lock:
            found = [profile for _, profile in self._held.values()]
            if self.folder:
                found = [read_profile(path, whole=False) for path in self.folder.glob("*.profile")]
        return sorted(found, key=lambda profile: (profile.group, profile.name))

    def unknown(self, name: str) -> InputError:
        """Returns the error to raise for a name that the store lacks."""
        names = self.names()
        cure = f"it has {', '.join(names)}" if names else "add one with adapt or enroll"
        return InputError(f"{self.folder or 'the store'}: there is no speaker '{name}'; {cure}")

    @contextmanager
    def _exclusively(self) -> Iterator[None]:
        with self._lock, ExitStack() as stack:
            if self.folder:
                stack.enter_context(locked(self.folder / "lock"))
            yield

    def _path(self, key: tuple[str, str]) -> Path:
        assert self.folder
        return self.folder / f"{hashlib.sha256(json.dumps(key).encode()).hexdigest()[:32]}.profile"


def _name(name: str) -> str:
    if not isinstance(name, str):
        raise InputError(f"a speaker's or group's name must be text, not {name!r}")
    return unicodedata.normalize("NFC", name)


def _read_current(path: Path) -> tuple[str, str]:
    try:
        current = json.loads(read_text(path))
        version, names = (
            int(current["version"]),
            (_name(current["speaker"]), _name(current["group"])),
        )
    except (ValueError, LookupError, TypeError):
        raise InputError(f"{path}: damaged; delete it, and select the speaker again") from None
    if version > _VERSION:
        raise InputError(f"{path}: this store has format version {version}; upgrade wfst-asr")
    return names
