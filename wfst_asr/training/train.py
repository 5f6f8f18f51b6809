"""Training a model, from checking the data to writing the file."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Any, Unpack

from wfst_asr.acoustic.model import Model
from wfst_asr.acoustic.neural.windowed import find_factory
from wfst_asr.errors import InputError, find_name, log
from wfst_asr.languages.codes import language_of
from wfst_asr.search.plots import training_curves
from wfst_asr.training.calibration import calibrated
from wfst_asr.training.checkpoints import remove_work, run_steps
from wfst_asr.training.data import check_data
from wfst_asr.training.gaussian.trainer import Trainer
from wfst_asr.training.neural import windowed
from wfst_asr.training.neural.processes import join_processes
from wfst_asr.training.neural.trainer import NeuralTrainer
from wfst_asr.training.options import TrainingKeywords, TrainingOptions
from wfst_asr.training.stand_ins import with_stand_ins
from wfst_asr.util.default_data import DEFAULT
from wfst_asr.util.encodings import text_encoding
from wfst_asr.util.files import PathLike
from wfst_asr.util.parallel import Workers


@dataclass(frozen=True)
class TrainingReport:
    """The model, the ids of the utterances that could not be aligned, and each iteration's
    `stage`, `iteration`, `tied_states`, `gaussians` and `log_likelihood` (of the average frame).

    The neural preset has a record for each measurement on the speech that it sets aside. In place
    of the two sizes it has the share `done`, the training `loss` and the `phone_error_rate`.

    `skipped` maps the id of each recording that was left out before training to the reason.
    """

    model: Model
    unaligned: list[str]
    history: list[dict[str, Any]]
    skipped: dict[str, str] = field(default_factory=dict)


def train(
    data: PathLike | Sequence[PathLike],
    lexicon: PathLike,
    output: PathLike,
    *,
    work_dir: PathLike | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    allow_commands: bool = False,
    skip_unusable: bool = False,
    encoding: str | None = None,
    language: str | None = None,
    **options: Unpack[TrainingKeywords],
) -> TrainingReport:
    """Trains a model and writes it to `output`. The same call goes on with a run that stopped.

    Args:
        data: Kaldi data directories, Sphinx .fileids, Common Voice releases or their .tsv files,
            or folders of audio with text files.
        lexicon: the pronouncing dictionary: a file, "en-us", or "letters" for a language that
            has none.
        work_dir: where to keep features and finished stages for later runs. By default they
            are beside `output`, and are removed at the end.
        jobs, scheduler: local processes, or the address of a Dask cluster.
        allow_commands: whether to run the commands in a `wav.scp`.
        skip_unusable: whether to leave out, with a warning, the recordings that cannot be read,
            are too short, have no transcript or have unknown words.
        encoding: that of the text files which are not in Unicode, such as "cp1251".
        language: the code that the model names its language by, such as "de".
        **options: any field of `TrainingOptions`.
    """
    known = [option.name for option in fields(TrainingOptions)]
    named: dict[str, Any] = {
        find_name(k, known, "there is no option"): v for k, v in options.items()
    }
    settings = TrainingOptions(**named)
    # These fail before hours of work, not after.
    init = Model.load(settings.init) if settings.init else None
    code = language_of(language or (init and init.language) or "en" * (lexicon == DEFAULT)).code
    if settings.network:
        find_factory(settings.network)
    if settings.plot:
        training_curves([], Path(settings.plot))
    if Path(output).is_dir():
        raise InputError(f"{output}: this is a folder, and a model is one file; name a file in it")
    work = Path(work_dir or f"{output}.work").absolute()
    with (
        text_encoding(encoding),
        join_processes(settings.device, settings.preset) as processes,
        Workers(jobs, scheduler) as workers,
    ):
        checked = check_data(data, lexicon, workers, allow_commands, skip_unusable, code)
        if settings.preset == "neural":
            trainer = NeuralTrainer(checked, settings, init, workers, work, processes)
            model, history = trainer.run(), trainer.history
            left_out, aside = sorted(trainer.unaligned()), trainer.aside
        else:
            gaussian = Trainer(checked, settings, workers, work)
            state = run_steps([*gaussian.steps(), *windowed.steps(gaussian.runner, settings)], work)
            model, history = Model.load(work / state.model / "model"), state.history
            left_out, aside = sorted({*state.unusable, *state.unaligned}), checked.recordings

        def finish() -> None:
            is_new = not (settings.teacher or (init and init.kind == "neural"))
            named = replace(with_stand_ins(model, checked) if is_new else model, language=code)
            calibrated(named, checked, aside, settings).save(output)
            if work_dir is None:
                remove_work(work)
            if left_out:
                log.warning(
                    "%d of %d utterances could not be aligned; check their transcripts: %s",
                    len(left_out), len(checked.recordings), " ".join(left_out),
                )  # fmt: skip

        processes.meet()  # all have read what they need of the work folder
        processes.on_first(finish)
    return TrainingReport(Model.load(output), left_out, history, checked.skipped)
