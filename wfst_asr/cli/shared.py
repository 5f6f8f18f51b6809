"""Options and output that several commands have in common."""

import sys
from collections.abc import Callable, Iterable, Iterator
from dataclasses import fields
from functools import reduce
from typing import TYPE_CHECKING, Any, Generic, TypeVar

import click

from wfst_asr.audio import raw
from wfst_asr.errors import InputError, log
from wfst_asr.search.options import Duration, SearchOptions

if TYPE_CHECKING:
    from wfst_asr.corpus.recordings import Recording
    from wfst_asr.tasks.batch import Outcome

Command = TypeVar("Command", bound=Callable[..., Any])
T = TypeVar("T")


def together(*options: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """One decorator that applies several, which are listed in this order."""
    return lambda command: reduce(lambda inner, option: option(inner), reversed(options), command)


model_option = click.option(
    "--model", default="en-us", show_default=True, metavar="MODEL",
    help="en-neural, en-large, en-us, a model file, a CMU Sphinx folder, or a CTC model: "
    "its Hugging Face name or folder, or its .onnx file.",
)  # fmt: skip
lexicon_option = click.option(
    "--lexicon", metavar="FILE", help="Pronunciations that add to, or replace, the model's."
)
language_option = click.option(
    "--language", metavar="CODE", help="Such as de, in place of the model's and the grammar's."
)
pronouncing_options = together(
    model_option,
    language_option,
    lexicon_option,
    click.option("--strict", is_flag=True, help="Refuse words whose pronunciation is a guess."),
    click.option("--letter-to-sound", metavar="FILE", help="A model from g2p to guess with."),
)
lm_weights_option = click.option(
    "--lm-weights", metavar="W,W|FILE", help="One for each n-gram model, or a text to fit them on."
)
rescore_options = together(
    click.option(
        "--rescore", metavar="NAME|FOLDER",
        help="A causal language model, such as distilbert/distilgpt2, to choose among sentences.",
    ),
    click.option(
        "--rescore-weight", type=click.FloatRange(0, 100), metavar="W",
        help="The weight of that model's costs.",
    ),
)  # fmt: skip
rule_option = click.option(
    "--rule",
    "rules",
    multiple=True,
    metavar="NAME",
    help="Use only this top-level rule. May be repeated.",
)
list_option = click.option(
    "--list", "lists", multiple=True, metavar="NAME=FILE", help="Fill a list from a file."
)
context_option = click.option(
    "--context", multiple=True, metavar="KEY=VALUE",
    callback=lambda _, __, texts: dict(pairs(texts)),
    help="For Home Assistant's intents: what is known already, such as area=kitchen.",
)  # fmt: skip
jobs_option = click.option(
    "--jobs", default=1, type=click.IntRange(1, 1024), show_default=True, metavar="N",
    help="Processes to use, with one thread each.",
)  # fmt: skip
scheduler_option = click.option(
    "--scheduler",
    metavar="ADDRESS",
    help="Work on this Dask cluster, which must see the same files.",
)
allow_commands_option = click.option(
    "--allow-commands",
    is_flag=True,
    help="Run the commands in a wav.scp. Only for files you trust.",
)
raw_encoding_option = click.option(
    "--raw-encoding", type=click.Choice(raw.ENCODINGS), is_eager=True, expose_value=False,
    callback=lambda ctx, _, value: ctx.meta.update(raw_encoding=value),
    help="Of raw audio: 16-bit samples, or the telephone's at 8 kHz.  [default: pcm16]",
)  # fmt: skip


def with_raw_encoding(ctx: click.Context, _: click.Parameter, rate: int | None) -> int | None:
    """Returns the value of --raw-rate, which also carries that of --raw-encoding."""
    return raw.raw_format(rate, ctx.meta.get("raw_encoding"))


raw_rate_option = together(
    click.option(
        "--raw-rate", type=int, metavar="HZ", callback=with_raw_encoding,
        help="The sample rate of .raw and .pcm files.",
    ),
    raw_encoding_option,
)  # fmt: skip
home_assistant_option = click.option(
    "--home-assistant", metavar="LANGUAGE",
    help="Use Home Assistant's built-in intents, with your own YAML grammars merged over them.",
)  # fmt: skip


def search_options(command: Command) -> Command:
    """A flag for each field of SearchOptions. `given_options` collects their values."""
    command = click.option(
        "--duration", "durations", multiple=True, metavar="PHONE=MIN:MAX[:COST]",
        help="Frames that a phone (* for all) may last, and the cost of each frame outside.",
    )(command)  # fmt: skip
    command = click.option(
        "--insertion-penalty", multiple=True, metavar="PHONE=COST",
        help="Added each time that a phone (* for all) is entered.",
    )(command)  # fmt: skip
    for option in reversed(fields(SearchOptions)):
        if option.metadata:
            command = click.option(
                "--" + option.name.replace("_", "-"),
                type=type(option.default),
                metavar="N",
                help=f"{option.metadata['about']}  [default: the model's, or {option.default:g}]",
            )(command)
    return command


def given_options(values: dict[str, Any]) -> dict[str, Any]:
    """The options that the user set, as `Recognizer` takes them."""
    options = {name: value for name, value in values.items() if value is not None and value != ()}
    readers: dict[str, Callable[[str], Any]] = {"insertion_penalty": float, "durations": _duration}
    for name in readers.keys() & options.keys():
        try:
            options[name] = {phone: readers[name](text) for phone, text in pairs(options[name])}
        except (ValueError, TypeError) as error:
            raise InputError(
                f"cannot read {' '.join(values[name])} ({error}); write it as in "
                "--insertion-penalty AA=1.5 or --duration AA=3:40"
            ) from None
    return options


def pairs(texts: Iterable[str]) -> Iterator[tuple[str, str]]:
    for text in texts:
        name, equals, value = text.partition("=")
        if not equals:
            raise InputError(f"'{text}' has no '='; write NAME=VALUE")
        yield name, value


def _duration(text: str) -> Duration:
    shortest, longest, *penalty = text.split(":")
    return Duration(int(shortest or 1), int(longest) if longest else None, *map(float, penalty))


class ReportedBatch(Generic[T]):
    """Gives the id and result of each outcome that has one, and reports the others."""

    def __init__(self, outcomes: Iterable["Outcome[T]"], total: int) -> None:
        self._outcomes, self._total = outcomes, total
        self.failed: list[str] = []

    def __iter__(self) -> Iterator[tuple[str, T]]:
        return ((recording.id, result) for recording, result in self.with_recordings())

    def with_recordings(self) -> Iterator[tuple["Recording", T]]:
        for outcome in _with_progress(self._outcomes, self._total):
            if outcome.result is None:
                log.log(outcome.level, "%s", outcome.error)
                self.failed.append(outcome.recording.id)
            else:
                yield outcome.recording, outcome.result
        if self.failed and len(self.failed) == self._total:
            sys.exit(2)

    def exit(self) -> None:
        sys.exit(1 if self.failed else 0)


def _with_progress(items: Iterable[T], total: int) -> Iterator[T]:
    """Draws a bar on a terminal. It is out of the way while the caller prints."""
    if total < 2 or not sys.stderr.isatty():
        yield from items
        return
    from tqdm import tqdm

    tqdm.monitor_interval = 0  # no thread of its own
    with tqdm(total=total, unit="file", leave=False) as bar:
        for item in items:
            bar.clear()
            yield item
            bar.update()
            bar.refresh()
