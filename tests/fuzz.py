"""Mutates the files that we read, and feeds the core random networks: `make fuzz`.

python tests/fuzz.py [--core SANITIZED_MODULE] [--cases N] [--seed N] [--blind] [TARGET...]

With atheris, inputs that reach new Python code are kept in build/corpus and mutated further, also
in later runs. `--blind` mutates only the examples, which is repeatable and starts sooner.

Anything but a result or an InputError is a finding, and so is a crash or a case that takes too
long. Each is kept in build/findings.
"""

import argparse
import contextlib
import importlib.util
import io
import json
import logging
import os
import pkgutil
import random
import re
import signal
import sys
import tempfile
import traceback
import warnings
from pathlib import Path

ROOT = Path(__file__).parents[1]
TIMED_OUT = 70  # libFuzzer's exit status
MOST_RESTARTS = 3
READERS = ("corpus", "fst", "grammar", "lexicon", "acoustic", "network", "search", "tasks")
SECONDS = 20
TOKENS = [
    *(s.encode() for s in ("0", "-1", "1e999", "nan", "-inf", "2147483648", "9" * 5000, "²", "٣", "é", "\u2028", "<eps>", "...")),
    *(bytes([c]) for c in b"\0\n\t ()[]{}<>|*+/\\\"';=$#!%&.-\xff"),
    b"\xff\xff\xff\x7f", b"\0\0\0\x80", b"\0\0\xc0\x7f", b"\0\0\x80\xff", b"\xff" * 8, b"null", b"[]",
    b"-->", "\xa0".encode(), "💡".encode(), b"[unk]", b"\\ud800",
]  # fmt: skip


def mutated(data, rng):
    """A tensor file's header is mutated with its length kept true, or nothing would get past it."""
    if data[7:10] == b'\0{"' and rng.random() < 0.5:
        end = 8 + int.from_bytes(data[:8], "little")
        header = json.loads(data[8:end])
        inner = header["__metadata__"]["header"]
        spot = rng.choice(
            list(re.finditer(r'(?<=[:\[,] )(-?[\d.e-]+|"[^"]*"|null|true|false)', inner))
        )
        value = rng.choice(["0", "-1", "1e9", "1e-9", "NaN", "null", '"x"', "[]", "{}", "3", "0.5"])
        header["__metadata__"]["header"] = inner[: spot.start()] + value + inner[spot.end() :]
        text = json.dumps(header).encode()
        return len(text).to_bytes(8, "little") + text + data[end:]
    data = bytearray(data)
    for _ in range(rng.choice([1, 1, 2, 4])):
        at = rng.randrange(min(len(data), rng.choice([200, 1 << 30])) + 1)
        token, size = rng.choice(TOKENS), rng.choice([1, 2, 4, 16, 200])
        match rng.randrange(8):
            case 0:
                del data[at : at + size]
            case 1:
                data[at:at] = token
            case 2:
                data[at:at] = data[rng.randrange(len(data) + 1) :][:size] * rng.choice([1, 1, 150])
            case 3 if rng.random() < 0.3:
                del data[at:]
            case 4 if numbers := list(re.finditer(rb"-?[\d.]+", data[:2000])):
                data[slice(*rng.choice(numbers).span())] = rng.choice(TOKENS[:9])
            case 5:
                data[at : at + 1] = rng.randbytes(1)
            case _:
                data[at : at + len(token[:8])] = token[:8]
    return bytes(data)


class Trial:
    """Runs the cases of one target in a child, which is replaced if one kills it."""

    def __init__(self, folder, name, example, read):
        self.path, self.name, self.example, self.read = folder / name, name, example, read
        self.log, self.counter, self.number = folder / "log", folder / "number", 0

    def run(self, drive, seed, cases):
        """Returns what was found."""
        self.seed = seed
        self.log.write_text("")
        for _ in range(MOST_RESTARTS):
            self.counter.write_text(str(self.number))
            if not (child := os.fork()):
                drive(self, cases)
                os._exit(0)
            status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
            self.number = int(self.counter.read_text())
            if status:
                slow = status in (-signal.SIGALRM, TIMED_OUT)
                self.note("too slow" if slow else f"crashed with {status}")
            if not status or self.number >= cases:
                break
        self.path.write_bytes(self.example)
        return self.log.read_text().splitlines()

    def case(self, data):
        from wfst_asr import InputError

        self.number += 1
        self.counter.write_text(str(self.number))
        self.path.write_bytes(data)
        try:
            self.read(self.path)
        except InputError:
            pass
        except Exception as error:
            frames = traceback.extract_tb(error.__traceback__)
            ours = [frame for frame in frames if "wfst_asr" in frame.filename] or frames
            self.note(f"{Path(ours[-1].filename).name}:{ours[-1].lineno} {error!r:.120}")

    def note(self, kind):
        kept = ROOT / "build" / "findings" / f"{self.seed}-{self.number}-{self.path.name}"
        kept.parent.mkdir(parents=True, exist_ok=True)
        kept.write_bytes(self.path.read_bytes())
        with self.log.open("a") as file:
            print(f"{kept.name}\t{kind}", file=file)


def blind(trial, cases):
    signal.signal(signal.SIGALRM, signal.SIG_DFL)
    for number in range(trial.number, cases):
        rng = random.Random(f"{trial.name} {trial.seed} {number}")
        signal.alarm(SECONDS)
        trial.case(rng.randbytes(8) if trial.name == "core" else mutated(trial.example, rng))


def guided(trial, cases):
    """Half of the mutations are ours, which know numbers and brackets, and half libFuzzer's."""
    import atheris

    def mutate(data, most, seed):
        if seed % 2:
            return atheris.Mutate(data, most)
        with contextlib.suppress(ValueError, LookupError, TypeError):  # a header that is broken
            data = mutated(data, random.Random(seed))
        return data[:most]

    corpus = ROOT / "build" / "corpus" / trial.name
    corpus.mkdir(parents=True, exist_ok=True)
    (corpus / "example").write_bytes(trial.example)
    os.dup2(
        os.open(corpus.with_name(f"{corpus.name}.log"), os.O_WRONLY | os.O_CREAT | os.O_TRUNC), 2
    )
    flags = {
        "runs": cases - trial.number + len(list(corpus.iterdir())), "timeout": SECONDS,
        "seed": trial.seed + trial.number + 1, "max_len": 2 * len(trial.example) + 4096,
        "len_control": 0, "rss_limit_mb": 4096, "artifact_prefix": f"{trial.log.parent}/",
    }  # fmt: skip
    arguments = ["fuzz", str(corpus), *(f"-{flag}={value}" for flag, value in flags.items())]
    atheris.Setup(arguments, trial.case, custom_mutator=mutate)
    atheris.Fuzz()


def load(core, is_guided):
    """The package, with all its modules instrumented if the run is guided."""
    watching = contextlib.nullcontext()
    if is_guided:
        import atheris

        watching = atheris.instrument_imports(include=["wfst_asr"])
    with watching, contextlib.redirect_stderr(io.StringIO()):  # it names each module
        import recipes  # noqa: F401  (keeps torch to one thread, which forking needs)
        import wfst_asr

        if core:
            spec = importlib.util.spec_from_file_location("wfst_asr._core", core)
            wfst_asr._core = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
            spec.loader.exec_module(wfst_asr._core)
        for name in READERS if is_guided else []:
            package = importlib.import_module(f"wfst_asr.{name}")
            for module in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
                importlib.import_module(module.name)
    return importlib.import_module("fuzz_targets")


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("names", nargs="*")
    parser.add_argument("--core")
    parser.add_argument("--cases", type=int, default=500)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--blind", action="store_true")
    options = parser.parse_args()
    is_guided = not options.blind and importlib.util.find_spec("atheris") is not None
    if not (is_guided or options.blind):
        print("without atheris the mutations are blind; install the extra [fuzz]", file=sys.stderr)
    sys.path.insert(0, str(ROOT))
    targets = load(options.core, is_guided).targets
    logging.disable()
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as name:
        os.environ["WFST_ASR_CACHE"] = name
        (Path(name) / "data").mkdir()
        known, found = targets(Path(name)), {}
        for target in options.names or known:
            is_core = target == "core"  # its input is only a seed
            drive = guided if is_guided and not is_core else blind
            trial = Trial(Path(name), target, *known[target])
            for line in trial.run(drive, options.seed, options.cases * (20 if is_core else 1)):
                if found.setdefault((target, line.split("\t")[1].split("(")[0]), line) is line:
                    print(line, flush=True)
    print(f"{len(found)} findings")
    sys.exit(bool(found))


if __name__ == "__main__":
    main()
