"""Where the results of many recordings go."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import click

from wfst_asr.cli import process
from wfst_asr.corpus.recordings import Recording
from wfst_asr.errors import InputError, log
from wfst_asr.search.export import FORMATS, to_ctm
from wfst_asr.search.result import Result
from wfst_asr.util.files import write_atomically
from wfst_asr.util.runs import note_inputs, note_outputs

_ONE_RECORDING = ("textgrid", "srt", "vtt")


class Output:
    """Prints results, or writes a file for each in `folder`.

    Attributes:
        recordings: in the order to process them. CTM is sorted by recording, channel and time.
    """

    def __init__(self, form: str, folder: Path | None, recordings: Sequence[Recording]) -> None:
        self._form, self._folder, self.recordings = form, folder, list(recordings)
        if folder is None and form in _ONE_RECORDING and len(recordings) > 1:
            raise InputError(
                f"a file in the format {form} holds one recording, and there are "
                f"{len(recordings)}; give --output-dir DIR"
            )
        if form == "ctm" and all(recording.span for recording in recordings):
            self.recordings.sort(key=lambda recording: (recording.whole, recording.span))
        note_inputs({path for r in recordings for path in (r.path, r.transcript) if path})
        if folder is not None:
            self._make_ids_unique()
            transcripts = {r.transcript.resolve() for r in recordings if r.transcript}
            for path in map(self._path, self.recordings if transcripts else []):
                if path.resolve() in transcripts:
                    raise InputError(f"{path} is a transcript; choose another --output-dir")
            note_outputs(map(self._path, self.recordings))

    def write(self, recording: Recording, result: Result) -> None:
        if self._form == "ctm" and recording.whole:
            name, channel = recording.whole
            text = to_ctm(name, result, channel, recording.span[0] if recording.span else 0.0)
        else:
            text = FORMATS[self._form][0](recording.id, result)
        if self._folder is None:
            click.echo(text, nl=False)
        else:
            process.note_result()
            write_atomically(self._path(recording), text)

    def _path(self, recording: Recording) -> Path:
        assert self._folder is not None
        return self._folder / (recording.id + FORMATS[self._form][1])

    def _make_ids_unique(self) -> None:
        taken, seen = {recording.id for recording in self.recordings}, set()
        for at, recording in enumerate(self.recordings):
            if recording.id in seen:
                names = (f"{recording.id}-{number}" for number in range(2, len(taken) + 2))
                taken.add(name := next(name for name in names if name not in taken))
                log.warning("%s has the id of another, so it is called %s", recording.path, name)
                self.recordings[at] = replace(recording, id=name)
            seen.add(recording.id)
