"""Mutates the files that we read, and feeds the core random networks: `make fuzz`.

python tests/fuzz.py [--core SANITIZED_MODULE] [--cases N] [--seed N] [TARGET...]

Anything but a result or an InputError is a finding, and so is a crash or a case that takes too
long. Each is kept in build/findings.
"""

import argparse
import importlib.util
import io
import json
import logging
import os
import random
import re
import shutil
import signal
import sys
import tempfile
import traceback
import warnings
from pathlib import Path

ROOT = Path(__file__).parents[1]
STORED = ROOT / "tests" / "stored"
SPHINX = Path("/usr/share/pocketsphinx/test/data")  # from Debian's pocketsphinx-testdata
SECONDS = 20
TOKENS = [
    *(s.encode() for s in ("0", "-1", "1e999", "nan", "-inf", "2147483648", "9" * 5000, "²", "٣", "é", "\u2028", "<eps>", "...")),
    *(bytes([c]) for c in b"\0\n\t ()[]{}<>|*+/\\\"';=$#!%&.-\xff"),
    b"\xff\xff\xff\x7f", b"\0\0\0\x80", b"\0\0\xc0\x7f", b"\0\0\x80\xff", b"\xff" * 8, b"null", b"[]",
]  # fmt: skip
TEXTS = {
    "jsgf.gram": "#JSGF V1.0 UTF-8;\ngrammar a.b;\n// c\npublic <a> = (/2/ sa {x=1} | /1/ \"mi xu\") [<b>] <a>* {y} | <GARBAGE>;\n<b> = sum <b> emi | <NULL> | <l>;\n<l> = <VOID>;\n",
    "abnf.gram": "#ABNF 1.0 UTF-8;\nlanguage en;\nroot $a;\npublic $a = (/2.0/ sa {out.x=\"1\";} | mi!en) <0-3 /0.5/> [$b] $NULL;\n$b = \"xu sum\" <2-> | $GARBAGE;\n",
    "srgs.grxml": '<?xml version="1.0"?>\n<grammar xmlns="http://www.w3.org/2001/06/grammar" version="1.0" xml:lang="en" root="a"><rule id="a" scope="public"><one-of><item weight="2" repeat="1-3" repeat-prob="0.5">sa<tag>x=1</tag></item><item><ruleref uri="#b"/><ruleref special="NULL"/></item></one-of></rule><rule id="b"><token>mi xu</token></rule></grammar>',
    "sapi.txt": '[Grammar]\nType=cfg\n[<Start>]\n<Start> = [opt] sa <N> "(x)" [1+] (T)\n[(T)]\n20=mi\n[Lists]\n=N\n[N]\n=xu sum\n',
    "sphinx.fsg": "FSG_BEGIN a\nNUM_STATES 3\nSTART_STATE 0\nFINAL_STATE 2\nTRANSITION 0 1 0.5 sa\nTRANSITION 1 0 0.5\nTRANSITION 1 2 1.0 mi\nFSG_END\n",
    "fst.txt": "0 1 sa sa 0.5\n1 0 <eps> <eps> 1\n1 2 mi xu\n2 0.25\n",
    "phrases.txt": "sa mi\n# c\nxu 12 $3.50 7:05\n",
    "lm.arpa": "\\data\\\nngram 1=4\nngram 2=2\n\n\\1-grams:\n-1 </s>\n-99 <s> -0.3\n-0.5 sa -0.2\n-0.5 mi -0.1\n\n\\2-grams:\n-0.2 <s> sa\n-0.3 sa mi\n\n\\end\\\n",
}  # fmt: skip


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


def targets(folder):
    """For each file name: a sound example, and what reads it."""
    import numpy as np
    import soundfile

    import wfst_asr
    from recipes.tiny import run as tiny
    from wfst_asr.corpus import archives, live_audio, recordings, transcripts
    from wfst_asr.errors import Problems
    from wfst_asr.lexicon.letter_to_sound import LetterToSound

    model = wfst_asr.Model.load(STORED / "model-1")
    speech = tiny.speak(["sa", "mi"], 1.0, np.random.default_rng(0)), tiny.RATE
    listener = wfst_asr.Recognizer(["sa mi"], model)
    listener.recognize(speech)

    def decode(grammar=("sa mi",), model=model, **options):
        grammar = list(grammar) if isinstance(grammar, tuple) else grammar
        wfst_asr.Recognizer(grammar, model, **options).recognize(speech, nbest=2)

    def grammar(path):
        loaded = wfst_asr.load_grammar(path)
        loaded.parse("sa mi")
        decode(loaded)
        loaded.to_fst(2)

    def audio(kind, subtype=None):
        soundfile.write(data := io.BytesIO(), *speech, subtype, format=kind)
        return data.getvalue(), listener.recognize

    def piped(path):
        rate, blocks = live_audio.piped_audio(io.BytesIO(path.read_bytes()), 8000)
        with listener.stream(rate) as stream:
            [stream.feed(block) for block in blocks]

    def matrices(path):
        [listener.decode_features(r.matrix()) for r in recordings.find_recordings([path])]

    def directory(path):
        [r.read() for r in recordings.find_recordings([path.parent], problems=Problems())]

    archives.write_archive(folder / "seed.ark", [("a", listener.features(speech)[:30])])
    np.save(folder / "seed.npy", listener.features(speech)[:30])
    soundfile.write(folder / "data" / "a.wav", *speech)
    (folder / "data" / "wav.scp").write_text("a a.wav\n")

    def stored(name, read):
        return (STORED / name).read_bytes(), read

    def sphinx(path):
        wfst_asr.Recognizer(model=path.parent).scores(speech)

    found = {name: (text.encode(), grammar) for name, text in TEXTS.items()}
    if SPHINX.is_dir():
        found["trie.lm.bin"] = (
            (SPHINX / "tidigits/lm/tidigits.lm.bin").read_bytes(),
            wfst_asr.load_grammar,
        )
        for name, source in (("continuous", "an4_ci_cont"), ("tied", "tidigits/hmm")):
            for path in shutil.copytree(SPHINX / source, folder / name).iterdir():
                found[f"{name}/{path.name}"] = path.read_bytes(), sphinx
    return found | {
        "grammar.fst": stored("grammar-1.fst", grammar),
        "lattice.fst": stored("lattice-1.fst", lambda path: wfst_asr.Lattice.load(path).nbest(3)),
        "letters.fst": stored(
            "letter-to-sound-1.fst", lambda p: LetterToSound.load(p).guess("musa")
        ),
        "model": stored("model-1", lambda path: decode(model=path)),
        "profile": stored("profile-1", lambda path: decode(speaker=path)),
        "lexicon.dict": (
            b";; c\nsa 0.5 s a\nsa(2) s e\nmi m i\n",
            lambda path: decode(lexicon=path),
        ),
        "tokens.txt": (
            b"<blk> 0\na 1\n| 2\n#0 3\n",
            lambda path: wfst_asr.Recognizer(["a"], wfst_asr.Model.ctc(path)),
        ),
        "text": (b"a sa mi\nb <s> xu(2) </s>\n", transcripts.read_transcripts),
        "text.json": (
            b'{"id": "a", "text": "sa", "rejected": false}\n',
            transcripts.read_transcripts,
        ),
        "transcript.txt": (
            "Sa, mi... 12 “xu”\n".encode(),
            lambda path: listener.align(speech, path),
        ),
        "data/segments": (b"x a 0.1 0.3\ny a 0.2 -1\n", directory),
        "feats.ark": ((folder / "seed.ark").read_bytes(), matrices),
        "feats.npy": ((folder / "seed.npy").read_bytes(), matrices),
        "a.wav": audio("WAV"),
        "float.wav": audio("WAV", "FLOAT"),
        "a.flac": audio("FLAC"),
        "a.sph": audio("NIST"),
        "pipe": (audio("WAV")[0], piped),
        "core": (bytes(8), lambda path: random_search(path.read_bytes())),
    }


def random_search(seed):
    """Cycles, labels out of range and impossible scores. The core's refusal is a ValueError."""
    import contextlib

    import numpy as np

    from wfst_asr import _core
    from wfst_asr.fst.flat import FlatFst

    rng = random.Random(seed)

    def rarely(usual, *others):
        return rng.choice(others) if rng.random() < 0.01 else usual

    def machine():
        def label():
            return rarely(rng.randrange(4), -1, 9, 2**31 - 1)

        def cost():
            return rarely(rng.uniform(-0.2, 2), np.nan, np.inf, -np.inf, -1e38)

        arcs = [(rng.randrange(4), label(), label(), cost(), rng.randrange(4)) for _ in range(9)]
        return FlatFst.from_arcs(arcs, {rng.randrange(4): cost(), 3: 0}).machine

    with contextlib.suppress(ValueError):
        network = rng.choice([
            machine,
            lambda: _core.Composition(machine(), machine()),
            lambda: _core.LookAheadComposition(_core.Forest(machine()), machine()),
            lambda: _core.RuleStack([machine(), machine()], [0, 0], np.array([-1, -1, 0, 1], "i4"), 3),
        ])()  # fmt: skip
        units = np.array(
            [[2 * n, rarely(2, 0, 99), 0, -1, rng.randrange(3)] for n in range(3)], "i4"
        )
        durations = [rng.choice([[], [1, 0, np.inf]])]
        hmms = _core.HmmSet(units, np.arange(6, dtype="i4"), np.ones((6, 3), "f4"), [0], durations)
        nbest, lattice = rng.choice([(1, 0), (3, 0), (1, 5)])
        roles = np.array([rng.randrange(6) for _ in range(4)], "u1")
        decoder = _core.Decoder.create(
            network,
            hmms,
            roles,
            rng.choice([1, 1e9]),
            rng.choice([1, 99]),
            1,
            nbest,
            lattice,
            rng.choice([0, 10**6]),
        )
        scores = np.array([rarely(rng.gauss(0, 3), np.nan, -np.inf, 1e38) for _ in range(60)], "f4")
        decoder.advance(scores.reshape(10, 6), np.arange(6, dtype="i4"))
        decoder.best(), decoder.progress(), decoder.lattice(), decoder.phone_costs()


def fuzz(folder, name, example, read, seed, cases):
    """Returns what was found. The cases run in a child, which is replaced if one kills it."""
    from wfst_asr import InputError

    path, log, done = folder / name, folder / "log", 0
    log.write_text("")

    def note(number, kind):
        kept = ROOT / "build" / "findings" / f"{seed}-{number}-{path.name}"
        kept.parent.mkdir(parents=True, exist_ok=True)
        kept.write_bytes(path.read_bytes())
        with log.open("a") as file:
            print(f"{kept.name}\t{kind}", file=file)

    while done < cases:
        if not (child := os.fork()):
            for number in range(done, cases):
                (folder / "number").write_text(str(number))
                rng = random.Random(f"{name} {seed} {number}")
                path.write_bytes(rng.randbytes(8) if name == "core" else mutated(example, rng))
                signal.signal(signal.SIGALRM, signal.SIG_DFL)
                signal.alarm(SECONDS)
                try:
                    read(path)
                except InputError:
                    pass
                except Exception as error:
                    frames = traceback.extract_tb(error.__traceback__)
                    ours = [frame for frame in frames if "wfst_asr" in frame.filename] or frames
                    note(number, f"{Path(ours[-1].filename).name}:{ours[-1].lineno} {error!r:.120}")
            os._exit(0)
        status = os.waitpid(child, 0)[1]
        done = int((folder / "number").read_text()) + 1
        if status:
            note(done - 1, "too slow" if status == signal.SIGALRM else f"crashed with {status}")
    path.write_bytes(example)
    return log.read_text().splitlines()


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("names", nargs="*")
    parser.add_argument("--core")
    parser.add_argument("--cases", type=int, default=500)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    sys.path.insert(0, str(ROOT))
    import recipes  # noqa: F401  (keeps torch to one thread, which forking needs)
    import wfst_asr

    if options.core:
        spec = importlib.util.spec_from_file_location("wfst_asr._core", options.core)
        wfst_asr._core = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(wfst_asr._core)
    logging.disable()
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as name:
        os.environ["WFST_ASR_CACHE"] = name
        (Path(name) / "data").mkdir()
        known, found = targets(Path(name)), {}
        for target in options.names or known:
            cases = options.cases * (20 if target == "core" else 1)
            for line in fuzz(Path(name), target, *known[target], options.seed, cases):
                if found.setdefault((target, line.split("\t")[1].split("(")[0]), line) is line:
                    print(line, flush=True)
    print(f"{len(found)} findings")
    sys.exit(bool(found))


if __name__ == "__main__":
    main()
