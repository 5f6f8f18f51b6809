"""What tests/fuzz.py mutates: a sound example of each kind of file, and what reads it."""

import contextlib
import io
import random
import shutil
from pathlib import Path

import numpy as np
import soundfile
from media import amr, archived, encoded, written

import wfst_asr
from recipes.tiny import run as tiny
from wfst_asr import _core
from wfst_asr.acoustic.sphinx_params import front_end_of, read_params
from wfst_asr.audio import live as live_audio
from wfst_asr.audio.audio import as_audio
from wfst_asr.corpus import archives, recordings, transcripts
from wfst_asr.errors import Problems
from wfst_asr.fst.flat import FlatFst
from wfst_asr.lexicon.letter_to_sound import LetterToSound
from wfst_asr.search.export import FORMATS

STORED = Path(__file__).parent / "stored"
SPHINX = Path("/usr/share/pocketsphinx/test/data")  # from Debian's pocketsphinx-testdata
TEXTS = {
    "jsgf.gram": "#JSGF V1.0 UTF-8;\ngrammar a.b;\n// c\npublic <a> = (/2/ sa {x=1} | /1/ \"mi xu\") [<b>] <a>* {y} | <GARBAGE>;\n<b> = sum <b> emi | <NULL> | <l>;\n<l> = <VOID>;\n",
    "abnf.gram": "#ABNF 1.0 UTF-8;\nlanguage en;\nroot $a;\npublic $a = (/2.0/ sa {out.x=\"1\";} | mi!en) <0-3 /0.5/> [$b] $NULL;\n$b = \"xu sum\" <2-> | $GARBAGE;\n",
    "srgs.grxml": '<?xml version="1.0"?>\n<grammar xmlns="http://www.w3.org/2001/06/grammar" version="1.0" xml:lang="en" root="a"><rule id="a" scope="public"><one-of><item weight="2" repeat="1-3" repeat-prob="0.5">sa<tag>x=1</tag></item><item><ruleref uri="#b"/><ruleref special="NULL"/></item></one-of></rule><rule id="b"><token>mi xu</token></rule></grammar>',
    "sapi.txt": '[Grammar]\nType=cfg\n[<Start>]\n<Start> = [opt] sa <N> "(x)" [1+] (T)\n[(T)]\n20=mi\n[Lists]\n=N\n[N]\n=xu sum\n',
    "sphinx.fsg": "FSG_BEGIN a\nNUM_STATES 3\nSTART_STATE 0\nFINAL_STATE 2\nTRANSITION 0 1 0.5 sa\nTRANSITION 1 0 0.5\nTRANSITION 1 2 1.0 mi\nFSG_END\n",
    "fst.txt": "0 1 sa sa 0.5\n1 0 <eps> <eps> 1\n1 2 mi xu\n2 0.25\n",
    "phrases.txt": "sa mi\n# c\nxu 12 $3.50 7:05\n",
    "lm.arpa": "\\data\\\nngram 1=4\nngram 2=2\n\n\\1-grams:\n-1 </s>\n-99 <s> -0.3\n-0.5 sa -0.2\n-0.5 mi -0.1\n\n\\2-grams:\n-0.2 <s> sa\n-0.3 sa mi\n\n\\end\\\n",
    "sisr.grxml": '<grammar xmlns="http://www.w3.org/2001/06/grammar" version="1.0" xml:lang="en" root="a" tag-format="semantics/1.0"><tag>var k = 2;</tag><rule id="a"><ruleref uri="#b"/><tag>out.n = rules.b * k;</tag><item repeat="0-1">mi<tag>out.m = meta.b.text;</tag></item></rule><rule id="b">sa<tag>out = 20;</tag></rule></grammar>',
    "sapi5.xml": '<GRAMMAR LANGID="409"><DEFINE><ID NAME="n" VAL="3"/></DEFINE><RULE NAME="a" TOPLEVEL="ACTIVE"><O>xu</O><P MAX="2">?emi sa</P><L PROPNAME="way"><P VALSTR="N">+mi</P><RULEREF NAME="b"/></L></RULE><RULE NAME="b"><P VAL="n">sum</P></RULE></GRAMMAR>',
    "home.yaml": 'language: en\nintents:\n  A:\n    data:\n      - sentences: ["<r> [xu] {name:n}", "(sa;mi)[ ]sum"]\n        slots: {k: v}\n        requires_context: {d: x}\nlists:\n  name:\n    values: [emi, {in: "(mi|su[m])", out: 1, context: {d: x}}]\n  level:\n    range: {from: 0, to: 3, step: 1}\nexpansion_rules:\n  r: "(sa|xu)"\nskip_words: [emi]\n',
    "sentences.ini": "[A]\nr = (sa | xu:sum){k}\n<r> [emi] (mi){n!upper}\n# c\n[B]\n<A.r> (:x){y:z} \\\n  sum\n",
    "vosk.json": '["sa mi", "[unk]", "!SIL xu [NOISE]", "\\u5ba2 \\ud83d\\udca1 sum"]',
}  # fmt: skip
TRANSCRIPTS = {
    "transcript.txt": "Sa, mi... 12 “xu” [cough]\n",
    "a.srt": "1\n00:00:00,100 --> 00:00:00,400 X1:1\n- AL: <i>sa</i> (ah)\n\n2\n00:00:00,400 --> 00:00:09,000\n{\\an8}mi &amp;\n\n3\n00:00:12,000 --> 00:00:13,000\n[music]\n",
    "a.vtt": "WEBVTT\n\nNOTE c\n\nid\n00:00.100 --> 00:00.900 line:0\n<v A>sa <00:00.400>mi\n",
    "a.TextGrid": 'File type = "ooTextFile"\nObject class = "TextGrid"\n0\n1\n<exists>\n3\n"IntervalTier"\n"A"\n0\n1\n1\n0\n0.4\n"sa"\n"IntervalTier"\n"B"\n0\n1\n1\n0.4\n1\n"""mi"""\n"TextTier"\n"c"\n0\n1\n1\n0.5\n"x"\n',
    "a.lab": "0 1000000 sil\n1000000 4000000 sa\n4000000 9000000 mi\n",
}  # fmt: skip
VOCABULARIES = {
    "tokens.txt": b"<blk> 0\na 1\n| 2\n#0 3\n",
    "dict.ltr.txt": b"| 9\na 5\nb@@ 2\n",
    "vocab.json": b'{"en": {"<pad>": 0, "a": 1, "##b": 2}}',
    "model_config.yaml": b"decoder:\n  vocabulary: [' ', a, b]\n",
    "tokenizer.model": b"\n\x0c\n\x05<unk>\x15\0\0\0\0\n\x08\n\x01a\x15\0\0\0\0\x12\0",
}


def targets(folder):
    """For each file name: a sound example, and what reads it."""
    model = wfst_asr.Model.load(STORED / "model-1")
    speech = tiny.speak(["sa", "mi"], 1.0, np.random.default_rng(0)), tiny.RATE
    listener = wfst_asr.Recognizer(["sa mi"], model)
    listener.recognize(speech)
    caller = wfst_asr.Recognizer("#JSGF V1.0; public <a> = sa <l> {l}; <l> = <VOID>;", model)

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

    def whole(path):
        as_audio(path.read_bytes() if path.stat().st_size % 2 else path, 8000)

    def aligned(path):
        result = listener.align(speech, path)
        [write("a", result) for write, _ in FORMATS.values()]

    def ctc(path):
        model = wfst_asr.Model.ctc(path)
        wfst_asr.Recognizer(["a"], model).decode_scores(np.zeros((3, model.tied_states)))

    def entries(path, encoding=None):
        caller.set_list("l", path, encoding=encoding)
        caller.recognize(speech)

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

    def listing(path):
        [r.matrix() for r in recordings.find_recordings([path])]

    def stored(name, read):
        return (STORED / name).read_bytes(), read

    def sphinx(path):
        wfst_asr.Recognizer(model=path.parent).scores(speech)

    found = {name: (text.encode(), grammar) for name, text in TEXTS.items()}
    found |= {name: (text.encode(), aligned) for name, text in TRANSCRIPTS.items()}
    found |= {name: (data, ctc) for name, data in VOCABULARIES.items()}
    for name, data in compressed(speech[0][:2400]).items():
        found[name] = data, whole
        if name.endswith((".webm", ".ogg", ".mp3", ".m4a")):
            found[f"pipe-{name}"] = data, piped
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
        "timed.fst": stored("lattice-2.fst", lambda p: wfst_asr.Lattice.load(p).best(mbr=True)),
        "letters.fst": stored(
            "letter-to-sound-1.fst", lambda p: LetterToSound.load(p).guess("musa")
        ),
        "model": stored("model-1", lambda path: decode(model=path)),
        "neural": stored("model-3-neural", lambda path: decode(model=path)),
        "profile": stored("profile-1", lambda path: decode(speaker=path)),
        "lexicon.dict": (
            b";; c\nsa 0.5 s a\nsa(2) s e\nmi m i\n",
            lambda path: decode(lexicon=path),
        ),
        "text": (b"a sa mi\nb <s> xu(2) </s>\n", transcripts.read_transcripts),
        "text.json": (
            b'{"id": "a", "text": "sa", "rejected": false}\n',
            transcripts.read_transcripts,
        ),
        "data/segments": (b"x a 0.1 0.3 0\ny a 0.2 -1\n", directory),
        "data/reco2file_and_channel": (b"a f A\n", directory),
        "feats.scp": (b"a seed.ark:2[0:9,1:3]\nb seed.ark:2[:,0:0]\n", listing),
        "list.txt": ("mi\n💡 xu -\n客厅\nMi ™\nsum_2\n".encode(), entries),
        "list.gbk": ("mi 客厅\nxu\n".encode("gbk"), lambda path: entries(path, "gbk")),
        "model.nemo": (archived("model_config.yaml", VOCABULARIES["model_config.yaml"]), ctc),
        "feat.params": (
            b'# c\n-nfilt 25 -feat "cep_dcep"\n-remove_dc T -samprate 22050 -cmn prior -frate 100\n',
            lambda path: front_end_of(read_params(path), [], path),
        ),
        "feats.ark": ((folder / "seed.ark").read_bytes(), matrices),
        "feats.npy": ((folder / "seed.npy").read_bytes(), matrices),
        "a.wav": audio("WAV"),
        "float.wav": audio("WAV", "FLOAT"),
        "a.flac": audio("FLAC"),
        "a.sph": audio("NIST"),
        "pipe": (audio("WAV")[0], piped),
        "core": (bytes(8), lambda path: random_search(path.read_bytes())),
    }


def compressed(samples):
    """A file for each way in which a length is stated, and for each that files are joined."""
    return {
        **{f"a.{form.lower()}": written(samples, form) for form in ("AIFF", "AU", "RF64", "CAF")},
        "joined.ogg": written(samples, "OGG") + encoded(samples, "ogg", "libopus"),
        "joined.mp3": written(samples, "MP3")
        + encoded(samples, "mp3", "libmp3lame", write_xing="0"),
        "a.m4a": encoded(samples, "ipod", "aac"),
        "a.webm": encoded(samples, "webm", "libopus", live="1"),
        "a.mkv": encoded(samples, "matroska", "flac", video=True),
        "a.aac": encoded(samples, "adts", "aac"),
        "a.wma": encoded(samples, "asf", "pcm_s16le"),
        "a.amr": amr(9),
    }


def random_search(seed):
    """Cycles, labels out of range and impossible scores. The core's refusal is a ValueError."""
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
        decoder.best(), decoder.progress(np.zeros(1, np.uint8)), decoder.lattice()
