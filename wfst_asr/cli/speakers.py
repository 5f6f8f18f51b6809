"""wfst-asr adapt, speakers, enroll, verify and add-word"""

import json
import sys
from collections.abc import Collection
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import click

from wfst_asr.cli import recognition, shared, unused
from wfst_asr.cli.sections import Sectioned
from wfst_asr.corpus.recording import SkippedSegment
from wfst_asr.corpus.recordings import Recording, find_recordings
from wfst_asr.errors import InputError, Problems, log
from wfst_asr.lexicon.dictionary import add_to_file
from wfst_asr.pipeline.recording import analyse, given_features
from wfst_asr.recognizer import Recognizer
from wfst_asr.speaker.profile import METHODS, Profile
from wfst_asr.speaker.store import SpeakerStore
from wfst_asr.tasks import enrolment
from wfst_asr.tasks.verifier import STRICTNESS, Verifier
from wfst_asr.util.files import read_lines
from wfst_asr.util.runs import identity, note_update
from wfst_asr.util.tensor_files import kind_of

_store_options = shared.together(
    click.option("--store", required=True, metavar="DIR", help="The folder of the speakers."),
    recognition.group_option,
)
_format_option = click.option(
    "--format", "form", type=click.Choice(["text", "json"]), default="text"
)


@click.command("adapt", cls=Sectioned)
@click.argument("data", nargs=-1, required=True)
@click.option("-o", "--output", type=Path, help="The profile to write, unless --store keeps it.")
@click.option(
    "--unsupervised", is_flag=True, help="Trust what --grammar or --lm recognises, not transcripts."
)
@click.option(
    "--method", "methods", multiple=True, type=click.Choice(METHODS),
    help="May be repeated.  [default: all, but without transcripts no map]",
)  # fmt: skip
@recognition.grammar_options
@shared.raw_rate_option
@shared.allow_commands_option
@recognition.model_options
def adapt_command(
    data: tuple[str, ...],
    output: Path | None,
    unsupervised: bool,
    methods: tuple[str, ...],
    raw_rate: int | None,
    allow_commands: bool,
    **options: Any,
) -> None:
    """Learn one speaker's voice, or one room, for `decode --speaker`.

    DATA is as for `train`. With --grammar or --lm it needs no transcripts. The speech is added
    to the profile that --speaker names, if there is one.
    """
    if output is None and options["store"] is None:
        raise InputError("say where the profile goes: -o FILE, or --store DIR --speaker NAME")
    if output and output.is_file() and output.stat().st_size and kind_of(output) != "profile":
        raise InputError(f"{output}: this is another kind of file; choose a new name")
    has_grammar = bool(options["grammars"] or options["lm"])
    problems = None if unsupervised else Problems()
    recordings = find_recordings(data, allow_commands, problems)
    if has_grammar and not any(recording.words for recording in recordings):
        problems = None
    if problems is not None:
        if not any(recording.words for recording in recordings):
            problems.add("to adapt without transcripts, give --grammar FILE or --lm en-us")
        problems.raise_any()
        unused.warn(unused.GRAMMAR, "there are transcripts, and no --unsupervised")
    unused.check_recordings(recordings)
    recognizer = recognition.make_recognizer(problems is None, new_speaker=True, **options)
    pipeline = recognizer.pipeline
    frames, texts = [], []
    for r in recordings:
        try:
            is_audio = r.offset is None
            frames.append(
                analyse(pipeline, r.read(raw_rate))
                if is_audio
                else given_features(pipeline, r.matrix())
            )
            texts.append((" ".join(r.words or ()), r.id))
        except SkippedSegment as reason:
            log.warning("%s", reason)
    profile = enrolment.adapt(
        pipeline, frames, None if problems is None else texts, methods or None
    )

    def added(old: Profile | None) -> Profile:
        both = old + profile if old else profile
        return replace(both, methods=profile.methods) if methods else both

    speaker = recognizer.speaker
    profile = (
        speaker.update(speaker.speaker, added)
        if isinstance(speaker, SpeakerStore)
        else added(speaker)
    )
    if output:
        profile.save(output)
    log.info("%s has %.1f seconds of speech", output or "The profile", profile.seconds)


@click.command("speakers")
@click.argument("store", type=click.Path(exists=True, file_okay=False))
@recognition.group_option
@click.option("--select", metavar="NAME", help="Make this the current speaker, in --group.")
@click.option("--remove", metavar="NAME", help="Delete this speaker's profile.")
@_format_option
def speakers_command(
    store: str, group: str | None, select: str | None, remove: str | None, form: str
) -> None:
    """List the speakers in the folder STORE. The current one has a star."""
    speakers = recognition.open_store(store, None, group)
    if remove is not None:
        speakers.remove(remove)
    if select is not None:
        if select and speakers.get(select) is None:
            raise speakers.unknown(select)
        speakers.select(select)
    for profile in speakers.summaries():
        current = (profile.name, profile.group) == (speakers.speaker, speakers.group)
        facts = {
            "name": profile.name, "group": profile.group, "seconds": profile.seconds,
            "enrolled": profile.password is not None, "current": current,
        }  # fmt: skip
        name = (profile.name or "(the group)") + f" in {profile.group}" * bool(profile.group)
        line = f"{'*' if current else ' '} {name}: {profile.seconds:g} s" + ", enrolled" * bool(
            profile.password
        )
        if group in (None, profile.group):
            click.echo(json.dumps(facts, ensure_ascii=False) if form == "json" else line)


@click.command("enroll")
@click.argument("name")
@click.argument("audio", nargs=-1, required=True)
@_store_options
@click.option("--password", metavar="TEXT", help="What is said. Digits are recognised without it.")
@shared.raw_rate_option
@shared.pronouncing_options
def enroll_command(
    name: str,
    audio: tuple[str, ...],
    store: str,
    group: str | None,
    password: str | None,
    raw_rate: int | None,
    **options: Any,
) -> None:
    """Enrol the speaker NAME for `verify`, from a few recordings of their password."""
    verifier = Verifier(recognition.open_store(store, None, group), **options)
    unused.check_recordings(recordings := find_recordings(audio))
    takes = [recording.read(raw_rate) for recording in recordings]
    found = verifier.enroll(name, takes, password).password
    log.info("Enrolled %s with the password '%s'", name, found and found.text)


@click.command("verify")
@click.argument("audio")
@_store_options
@click.option("--claim", metavar="NAME", help="Accept only this speaker.")
@click.option(
    "--strictness", default=STRICTNESS, show_default=True, metavar="SHARE",
    help="The threshold, as a share of the speaker's usual score.",
)  # fmt: skip
@click.option("--update/--no-update", default=True, help="Learn from an accepted attempt.")
@_format_option
@shared.raw_rate_option
@shared.pronouncing_options
def verify_command(
    audio: str,
    store: str,
    group: str | None,
    claim: str | None,
    update: bool,
    form: str,
    raw_rate: int | None,
    **options: Any,
) -> None:
    """Check a spoken password and its voice. Exits with 1 for a no. A replay passes."""
    verifier = Verifier(recognition.open_store(store, None, group), **options)
    verdict = verifier.verify(audio, raw_rate, claim=claim, update=update)
    line = f"accepted {verdict.speaker}" if verdict.accepted else "rejected"
    click.echo(json.dumps(asdict(verdict), ensure_ascii=False) if form == "json" else line)
    sys.exit(0 if verdict.accepted else 1)


@click.command("add-word")
@click.argument("word")
@click.argument("audio", nargs=-1, required=True)
@click.option(
    "-o",
    "--output",
    "--lexicon",
    "output",
    type=Path,
    help="Add the lines to this lexicon file, or make it.",
)
@shared.model_option
@shared.raw_rate_option
def add_word_command(
    word: str, audio: tuple[str, ...], output: Path | None, model: str, raw_rate: int | None
) -> None:
    """Learn how WORD is said from a recording or two, and print the lines for a lexicon."""
    unused.check_recordings(recordings := find_recordings(audio))
    takes = [recording.read(raw_rate) for recording in recordings]
    recognizer = Recognizer(model=model)
    if output:
        note_update(output)
        _refuse_transcript(output, recordings, recognizer.model.hmms.phones.names)
    found = recognizer.learn_word(word, takes)
    if output:
        add_to_file(output, word, found)
    for phones in found:
        click.echo(f"{word} {phones}")


def _refuse_transcript(path: Path, recordings: list[Recording], phones: Collection[str]) -> None:
    """A file that is named after a recording is its transcript, unless a line ends in a phone."""
    suffixes = (path.resolve().suffix, ".txt", ".lab", ".srt", ".vtt", ".TextGrid")
    beside = {identity(r.path.with_suffix(suffix)) for r in recordings for suffix in suffixes}
    if path.is_file() and identity(path) in beside:
        lines = [line.split() for _, line in read_lines(path)]
        if lines and not any(len(fields) > 1 and fields[-1] in phones for fields in lines):
            raise InputError(f"{path} is a transcript, not a lexicon; choose another output")
