"""wfst-asr listen"""

import json
import sys
from pathlib import Path
from typing import Any

import click

from wfst_asr.audio.live import microphone_audio, piped_audio
from wfst_asr.audio.raw import COMPANDED_SUFFIXES, PLAIN, encoding_of, raw_format
from wfst_asr.cli import recognition, shared, unused
from wfst_asr.cli.sections import Sectioned
from wfst_asr.errors import log
from wfst_asr.pipeline.endpointer import BARGE_INS, Endpoints
from wfst_asr.pipeline.events import Event
from wfst_asr.search.options import WAKE_THRESHOLD

_STREAM_OPTIONS = (
    "wake", "wake_threshold", "follow_up", "no_input", "max_speech", "keys", "barge_in",
)  # fmt: skip
_ASKED_FOR = ("wake", "key", "no_input")


def _seconds_option(flag: str, about: str, default: float | None = None) -> Any:
    return click.option(flag, type=click.FloatRange(0), default=default, metavar="S", help=about)


@click.command("listen", cls=Sectioned)
@click.argument("source", required=False, type=click.File("rb"), metavar="[-]")
@recognition.grammar_options
@click.option("--format", "form", type=click.Choice(["text", "json"]), default="text")
@click.option(
    "--events", is_flag=True, help="In JSON, print speech starts and partial results too."
)
@click.option("--nbest", default=1, metavar="N", help="How many hypotheses to find.")
@click.option(
    "--raw-rate",
    "--sample-rate",
    "--rate",
    "rate",
    type=int,
    callback=shared.with_raw_encoding,
    metavar="HZ",
    help="Of raw audio or the microphone.  [default: 16000]",
)
@shared.raw_encoding_option
@click.option("--microphone", metavar="NAME", help="Its name or number, if it is not the default.")
@click.option(
    "--wake", multiple=True, metavar="PHRASE", help="Listen only after this. May be repeated."
)
@click.option(
    "--wake-threshold", default=WAKE_THRESHOLD, type=click.FloatRange(0, 1), show_default=True,
    metavar="N", help="The least confidence of a wake phrase.",
)  # fmt: skip
@_seconds_option("--follow-up", "After a result, listen so long without a wake phrase.", 0.0)
@_seconds_option("--no-input", "Give a no_input event after so long.  [default: 5 after --wake]")
@_seconds_option("--max-speech", "Cut and reject an utterance that is longer.")
@click.option("--keys", is_flag=True, help="Report keypad tones, and fill the grammar with them.")
@click.option(
    "--barge-in", type=click.Choice(BARGE_INS), default="sound", show_default=True,
    help="What gives speech_started.",
)  # fmt: skip
@recognition.endpoint_options
@click.option(
    "--adapt", type=click.Choice(["online"]), help="Learn the voice from confident results."
)
@recognition.model_options
def listen_command(
    source: Any,
    form: str,
    events: bool,
    nbest: int,
    rate: int | None,
    microphone: str | None,
    detector: str,
    endpoints: tuple[float, ...] | None,
    **options: Any,
) -> None:
    """Recognise each utterance from the microphone or, given -, from standard input.

    That is audio in any format, or raw samples.
    """
    own = {name: options.pop(name) for name in _STREAM_OPTIONS}
    recognizer = recognition.make_recognizer(not own["wake"], **options)
    if encoding := COMPANDED_SUFFIXES.get(Path(str(getattr(source, "name", ""))).suffix.lower()):
        rate = raw_format(rate, encoding) if encoding_of(rate) == PLAIN else rate
    asked = rate = 16000 if rate is None else rate
    rate, blocks = (
        piped_audio(source, rate) if source else (rate, microphone_audio(rate, microphone))
    )
    if rate != asked:
        unused.warn("rate", f"the audio states its own rate, {rate} Hz")
    live = form == "text" and sys.stderr.isatty()
    stream = recognizer.stream(
        rate,
        nbest=nbest,
        detector=detector,
        endpoints=Endpoints(*endpoints or ()),
        partials=events or live,
        **own,
    )
    count = 0

    def show(event: Event) -> None:
        nonlocal count
        if live:  # the words so far, on a line that the next event replaces
            click.echo(
                f"\r\033[K{event.text[-70:] if event.kind == 'partial' else ''}", nl=False, err=True
            )
        if form == "json" and (event.result or events or event.kind in _ASKED_FOR):
            count += event.kind == "final"
            name = {"id": f"utterance-{count}"} if event.result else {}
            click.echo(json.dumps(name | event.to_dict(), ensure_ascii=False))
        elif (event.result and not event.result.rejected and event.text) or (
            event.kind == "wake" and not recognizer.grammars
        ):
            click.echo(event.text)
        elif event.kind in _ASKED_FOR:
            log.info("%s", f"{event.kind} {event.text}".strip())

    if not source:
        log.info("Listening. Press Ctrl-C to stop.")
    for block in blocks:
        for event in stream.feed(block):
            show(event)
    for event in stream.finish():
        show(event)
