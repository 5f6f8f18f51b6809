"""wfst-asr listen"""

import json
import sys
from typing import Any

import click

from wfst_asr.audio.live import microphone_audio, piped_audio
from wfst_asr.cli import recognition, unused
from wfst_asr.cli.sections import Sectioned
from wfst_asr.errors import log
from wfst_asr.pipeline.endpointer import Endpoints
from wfst_asr.pipeline.events import Event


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
    default=16000,
    metavar="HZ",
    show_default=True,
    help="Of raw audio or the microphone.",
)
@click.option("--microphone", metavar="NAME", help="Its name or number, if it is not the default.")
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
    rate: int,
    microphone: str | None,
    detector: str,
    endpoints: tuple[float, ...] | None,
    **options: Any,
) -> None:
    """Recognise each utterance from the microphone or, given -, from standard input.

    That is audio in any format, or raw 16-bit samples.
    """
    recognizer = recognition.make_recognizer(**options)
    asked = rate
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
    )
    count = 0

    def show(event: Event) -> None:
        nonlocal count
        if live:  # the words so far, on a line that the next event replaces
            click.echo(
                f"\r\033[K{event.text[-70:] if event.kind == 'partial' else ''}", nl=False, err=True
            )
        if form == "json" and (event.result or events):
            count += event.kind == "final"
            name = {"id": f"utterance-{count}"} if event.result else {}
            click.echo(json.dumps(name | event.to_dict(), ensure_ascii=False))
        elif event.result and not event.result.rejected and event.text:
            click.echo(event.text)

    if not source:
        log.info("Listening. Press Ctrl-C to stop.")
    for block in blocks:
        for event in stream.feed(block):
            show(event)
    for event in stream.finish():
        show(event)
