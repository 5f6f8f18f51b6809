"""wfst-asr serve"""

import signal
import sys
from contextlib import ExitStack
from dataclasses import fields
from pathlib import Path
from typing import Any

import click

from wfst_asr.audio.raw import TELEPHONE_RATE, encoding_of
from wfst_asr.cli import recognition, shared
from wfst_asr.cli.sections import SECTIONS, Sectioned
from wfst_asr.errors import InputError, log
from wfst_asr.pipeline.endpointer import Endpoints
from wfst_asr.server.limits import Limits
from wfst_asr.server.pcm import Pcm
from wfst_asr.server.streams import warm_up
from wfst_asr.server.worker import StreamSettings, Worker
from wfst_asr.util.default_data import NEURAL

_LIMITS = {limit.name.replace("_", "-"): limit for limit in fields(Limits)}
_PORT = click.IntRange(0, 65535)
_limit_options = shared.together(*(
    click.option(
        f"--{flag}", default=limit.default, show_default=True, metavar="N",
        type=click.IntRange(0) if limit.type is int else click.FloatRange(0, 1e7, min_open=True),
        help=limit.metadata["about"],
    )
    for flag, limit in _LIMITS.items()
))  # fmt: skip


class _Serve(Sectioned):
    sections = {  # noqa: RUF012
        "Access": "allow-origin token tls-cert tls-key",
        "Limits": " ".join(_LIMITS),
        "Listening": "detector endpoints wake-threshold",
        **SECTIONS,
    }

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        next(option for option in self.params if option.name == "model").default = NEURAL


@click.command("serve", cls=_Serve)
@recognition.grammar_options
@click.option(
    "--phrase", "phrases", multiple=True, metavar="TEXT", help="A wake word. May be repeated."
)
@click.option(
    "--host", default="127.0.0.1", show_default=True, metavar="ADDRESS",
    help="0.0.0.0 lets other machines connect.",
)  # fmt: skip
@click.option(
    "--port", default=2700, type=_PORT, show_default=True, metavar="N",
    help="For Vosk's WebSocket and the page. 0 takes a free one.",
)  # fmt: skip
@click.option("--wyoming-port", default=10300, type=_PORT, show_default=True, metavar="N")
@click.option("--wyoming/--no-wyoming", default=True, help="Whether to speak Wyoming.")
@click.option(
    "--satellite", "satellites", multiple=True, metavar="ID=AREA",
    help="The area of a Home Assistant satellite, by its entity or device id. May be repeated.",
)  # fmt: skip
@click.option(
    "--raw-rate", "--sample-rate", "--default-rate", "raw_rate", type=int, metavar="HZ",
    callback=shared.with_raw_encoding, help="Of Vosk's clients that state none.  [default: 8000]",
)  # fmt: skip
@shared.raw_encoding_option
@shared.jobs_option
@click.option(
    "--allow-origin", "origins", multiple=True, metavar="URL",
    help="Let the pages of this site, or of any (*), connect. May be repeated.",
)  # fmt: skip
@click.option(
    "--token", envvar="WFST_ASR_TOKEN", show_envvar=True, metavar="SECRET",
    help="What WebSocket clients must show.",
)  # fmt: skip
@click.option("--tls-cert", metavar="FILE", help="Speak HTTPS and WSS with this PEM certificate.")
@click.option("--tls-key", metavar="FILE", help="Its key, unless that is in the same file.")
@_limit_options
@recognition.endpoint_options
@click.option(
    "--wake-threshold", default=StreamSettings.wake_threshold, type=click.FloatRange(0, 1),
    show_default=True, metavar="N", help="The least confidence of a wake word.",
)  # fmt: skip
@recognition.model_options
def serve_command(
    grammars: tuple[str, ...],
    lm: tuple[str, ...],
    lm_weights: str | None,
    lists: tuple[str, ...],
    rules: tuple[str, ...],
    context: dict[str, str] | None,
    home_assistant: str | None,
    satellites: tuple[str, ...],
    raw_rate: int | None,
    phrases: tuple[str, ...],
    host: str,
    port: int,
    wyoming_port: int,
    wyoming: bool,
    jobs: int,
    origins: tuple[str, ...],
    token: str | None,
    tls_cert: str | None,
    tls_key: str | None,
    detector: str,
    endpoints: tuple[float, ...] | None,
    wake_threshold: float,
    **options: Any,
) -> None:
    """Recognise for Home Assistant (Wyoming), for Vosk's clients, and on a page in the browser."""
    try:
        from wfst_asr.server import access, reloading, service
    except ModuleNotFoundError as error:
        raise InputError(f"serve needs {error.name}; install wfst-asr's extra [server]") from None
    if not (grammars or lm or home_assistant or phrases or options["machines"]):
        raise InputError("say what can be said: give --grammar FILE, --lm en-us or --phrase TEXT")
    if options["device"] != "cpu":
        raise InputError(
            "serve decodes in forked processes, which need the CPU; leave --device out"
        )
    limits = Limits(**{limit.name: options.pop(limit.name) for limit in _LIMITS.values()})
    tls = access.tls_context(tls_cert, tls_key)
    with ExitStack() as ports:
        web = ports.enter_context(service.bound(host, port, "--port"))
        other = (
            ports.enter_context(service.bound(host, wyoming_port, "--wyoming-port"))
            if wyoming
            else None
        )
        who = access.Access(token, origins, is_local=access.is_loopback(web.getsockname()[0]))
        if wyoming and (token or not who.is_local):
            log.warning("Wyoming has no authentication; guard its port, or give --no-wyoming")

        recognizer = recognition.make_recognizer(False, **options)
        ngrams = recognition.ngrams_of(lm, lm_weights)
        files = reloading.GrammarFiles(
            recognizer,
            lambda own: recognition.add_grammars(
                own, grammars, ngrams, lists, rules, context, home_assistant
            ),
        )
        rate = TELEPHONE_RATE if raw_rate is None else raw_rate
        settings = StreamSettings(
            detector, Endpoints(*endpoints or ()), phrases, wake_threshold,
            dict(shared.pairs(satellites)), Pcm.checked(rate, encoding=encoding_of(rate)),
        )  # fmt: skip
        worker, model = Worker(recognizer.pipeline, settings), Path(options["model"]).name
        language = options["language"] or home_assistant or recognizer.model.language or "en"
        warm_up(worker)
        shown = grammars[0] if grammars else None
        server = service.Service(worker, files, limits, who, tls, jobs, model, language, shown)
        if server.run(web, other) == signal.SIGINT:
            sys.exit(130)
