"""The tokens of a CTC model's columns, from the files that its toolkit saves."""

import json
import os
import re
import tarfile
from collections.abc import Mapping, Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any, TypeAlias

from wfst_asr.errors import InputError, Place
from wfst_asr.grammar.yaml_data import read_yaml
from wfst_asr.util.binary import Cursor
from wfst_asr.util.files import (
    PathLike,
    blank_separated,
    decode_text,
    read_bytes,
    read_text,
    reading,
)

Vocabulary: TypeAlias = Sequence[str] | Mapping[str, int] | PathLike

_BLANKS = ("<blk>", "<blank>", "<ctc_blank>", "[blank]", "<pad>", "[pad]", "<b>")
_BLANKS_AT_AN_END = ("", "_", "-", "ε", "<eps>", "<epsilon>", "<s>", "<sil>", "blank", "blk")
_TEXT = re.compile(r"[ '|]|[^\W\d]|(▁|##).*|<unk>|<space>|\[unk\]")  # so it is no blank
_FAIRSEQ = ["<s>", "<pad>", "</s>", "<unk>"]  # its first columns, which its files leave out
_IN_A_FOLDER = (
    "vocab.json", "tokenizer.json", "tokens.txt", "dict.ltr.txt", "model_config.yaml",
    "tokenizer.model", "tokenizer.vocab", "vocab.txt",
)  # fmt: skip
_NEMO_KEYS = ("aux_ctc.decoder.vocabulary", "decoder.vocabulary", "labels")
_MAX_CONFIG_BYTES = 1 << 24


def read_vocabulary(source: Vocabulary, blank: int | str | None) -> tuple[list[str], int]:
    """A token for each column, and the blank's column."""
    if isinstance(source, str | os.PathLike):
        tokens, stated = _read(Path(source))
        blank = stated if blank is None else blank
    else:
        tokens = _from_data(source, Place("the tokens"))
    return _with_blank(tokens, blank)


def _with_blank(tokens: list[str], blank: int | str | None) -> tuple[list[str], int]:
    names = [token.lower() for token in tokens]
    if blank is None:
        if names[:4] == _FAIRSEQ:
            return tokens, 0
        if named := [name for name in _BLANKS if name in names]:
            return tokens, names.index(named[0])
        is_text = _TEXT.fullmatch(names[0]) and names[0] not in _BLANKS_AT_AN_END
        blank = "last" if is_text else 0
    if isinstance(blank, str) and blank not in ("first", "last"):
        if blank not in tokens:
            raise InputError(f"no token is '{blank}'; give the blank's column, first or last")
        return tokens, tokens.index(blank)
    if blank in ("last", -1):
        blank = len(tokens) - (names[-1] in (*_BLANKS, "", "_", "blank"))
    elif blank == "first":
        is_listed = names[0] in _BLANKS + _BLANKS_AT_AN_END or names[0][0] == "<" != names[0]
        is_listed &= names[0] not in ("<unk>", "<space>")
        return tokens if is_listed else ["<blank>", *tokens], 0
    if not 0 <= int(blank) <= len(tokens):
        raise InputError(f"the blank cannot be column {blank} of {len(tokens)}; count from 0")
    return tokens + ["<blank>"] * (blank == len(tokens)), int(blank)


def _read(path: Path) -> tuple[list[str], int | None]:
    """With the blank's column, if a file states it."""
    if path.is_dir():
        if not (found := [name for name in _IN_A_FOLDER if (path / name).is_file()]):
            raise InputError(f"{path}: it has none of {', '.join(_IN_A_FOLDER)}; name the file")
        path = path / found[0]
    place = Place(str(path))
    if path.suffix == ".nemo":
        return _from_data(read_yaml(_nemo_config(path), place.source), place), None
    data = read_bytes(path)
    if path.suffix == ".model" or re.match(rb"\n.\n[\1-\x20]<.*?\x15", data[:50], re.DOTALL):
        return _sentence_pieces(Cursor(data, place.source)), None
    text = decode_text(data, place.source)
    if path.suffix in (".yaml", ".yml"):
        return _from_data(read_yaml(text, place.source), place), None
    if path.suffix == ".json" or re.match(r'\s*[\[{]\s*"', text):
        return _hugging_face(_json(text, place), path)
    return _from_lines(text, path), None


def _json(text: str, place: Place) -> Any:
    try:
        return json.loads(text)
    except (ValueError, RecursionError) as error:
        where = Place(place.source, getattr(error, "lineno", 0))
        raise where.error("this is not valid JSON; save the vocabulary again") from None


def _hugging_face(data: Any, path: Path) -> tuple[list[str], int | None]:
    """Added tokens and the blank are stated in other files of the model's folder."""

    def beside(name: str) -> dict[str, Any]:
        other = path.with_name(name)
        found = _json(read_text(other), Place(str(other))) if other.is_file() else {}
        return found if isinstance(found, dict) else {}

    if path.name not in ("vocab.json", "tokenizer.json") or not isinstance(data, dict):
        return _from_data(data, Place(str(path))), None
    settings = beside("tokenizer_config.json")
    if isinstance(own := data.get(str(settings.get("target_lang"))), dict):
        data = own
    tokens = _from_data(data, Place(str(path)), beside("added_tokens.json"))
    if (delimiter := settings.get("word_delimiter_token")) in tokens and "|" not in tokens:
        tokens[tokens.index(delimiter)] = "|"
    blank = beside("config.json").get("pad_token_id")
    is_special = isinstance(blank, int) and 0 <= blank < len(tokens) and len(tokens[blank]) > 2
    return tokens, blank if is_special else None


def _from_data(data: Any, place: Place, added: Mapping[str, Any] | None = None) -> list[str]:
    """From a list, a table of columns, a tokenizer.json, or NeMo's configuration."""
    if isinstance(data, Mapping):
        for path in ("model.vocab", *_NEMO_KEYS, *(f"model.{key}" for key in _NEMO_KEYS)):
            inner: Any = data
            for key in path.split("."):
                inner = inner.get(key) if isinstance(inner, Mapping) else None
            if inner and isinstance(inner, Mapping | list):
                return _from_data(inner, place)
        if data and all(isinstance(inner, Mapping) for inner in data.values()):
            if len(data) > 1:
                raise place.error(
                    f"it has no list of tokens, or one for each of {len(data)} languages; "
                    "give one, or set target_lang in tokenizer_config.json"
                )
            return _from_data(next(iter(data.values())), place)
        pairs = [*data.items(), *(pair for pair in (added or {}).items() if pair[0] not in data)]
        if all(isinstance(token, str) and type(n) is int for token, n in pairs):
            return _in_columns([(place, token, column) for token, column in pairs], place)
        if all(str(n).isdecimal() and isinstance(token, str) for n, token in data.items()):
            return _in_columns([(place, token, int(n)) for n, token in data.items()], place)
    elif hasattr(data, "__iter__") and not isinstance(data, str | bytes):
        # A unigram tokenizer lists each piece with its score.
        tokens = [item[0] if isinstance(item, list) and item else item for item in data]
        if tokens and all(isinstance(token, str) for token in tokens):
            return list(map(str, tokens))
    raise place.error("expected a list of tokens, or a table from each token to its column")


def _from_lines(text: str, path: Path) -> list[str]:
    """A token a line, alone or with its column (k2), its count (fairseq) or its score."""
    whole, rows = Place(str(path)), []
    lines = text.rstrip("\n").split("\n")
    has_space = any(token in text for token in ("|", "<space>", "▁"))
    for number, line in enumerate(lines, 1):
        fields = blank_separated(line.removesuffix(" #fairseq:overwrite"))
        if not has_space and re.fullmatch(r" ([ \t]\d+)?", line):  # the space is the token
            fields, has_space = [" ", *fields], True
        if fields:
            rows.append((Place(str(path), number), fields))
    if not rows:
        raise whole.error("there are no tokens; list one a line")
    tokens = [fields[0] for _, fields in rows]
    if all(len(fields) == 1 for _, fields in rows):
        has_pieces = any(re.match("##.", token) for token in tokens)  # NeMo's vocab.txt omits <unk>
        return ["<unk>"] * (has_pieces and not {"<unk>", "[UNK]"} & set(tokens)) + tokens
    for place, fields in rows:
        if len(fields) != 2 or not re.fullmatch(
            r"-?\d{1,18}(\.\d*)?(e-?\d+)?", fields[1], re.ASCII
        ):
            raise place.error("expected a token and a column of its own; write a space as <space>")
    numbers = [float(fields[1]) for _, fields in rows]
    if path.suffix == ".vocab" or min(numbers) < 0 or not all(map(float.is_integer, numbers)):
        return tokens
    are_columns = sorted(numbers) in ([*range(len(rows))], [*range(1, len(rows) + 1)])
    falls = all(a >= b for a, b in pairwise(numbers))
    are_counts = (falls and min(numbers) > 0) or (
        not are_columns and (falls or "dict." in path.name)
    )
    if are_counts and not set(tokens) & set(_BLANKS):
        return [token for token in _FAIRSEQ if token not in tokens] + tokens
    columns = [
        (place, token, int(column))
        for (place, _), token, column in zip(rows, tokens, numbers, strict=True)
        if not re.fullmatch(r"#\d+", token)  # k2's disambiguation symbols
    ]
    is_unlisted = min(numbers) == 1 and not set(tokens) & set(_BLANKS)
    return _in_columns([(whole, "<blank>", 0)] * is_unlisted + columns, whole)


def _in_columns(columns: Sequence[tuple[Place, str, int]], whole: Place) -> list[str]:
    tokens: dict[int, str] = {}
    for place, token, column in columns:
        if tokens.setdefault(column, token) != token:
            raise place.error(f"'{token}' and '{tokens[column]}' share a column; give each its own")
    if missing := set(range(max(len(tokens), 1))) - set(tokens):
        raise whole.error(f"column {min(missing)} has no token; list them all")
    return [tokens[column] for column in range(len(tokens))]


def _nemo_config(path: Path) -> str:
    """Nothing else is taken from the archive."""
    try:
        with reading(path), tarfile.open(path) as archive:
            for member in archive:
                if member.isfile() and Path(member.name).name == "model_config.yaml":
                    file = archive.extractfile(member)
                    assert file is not None
                    return decode_text(file.read(_MAX_CONFIG_BYTES), str(path))
    except (tarfile.TarError, EOFError):
        pass
    raise InputError(f"{path}: no model_config.yaml can be read in it; copy it again")


def _sentence_pieces(file: Cursor) -> list[str]:
    """Its protocol buffer begins with the pieces, and each of those with its text."""

    def number() -> int:
        value = 0
        for shift in range(0, 35, 7):
            value |= ((byte := file.take(1)[0]) & 127) << shift
            if byte < 128:
                break
        return value

    pieces = []
    while file.data[file.at : file.at + 1] == b"\n":
        file.take(1)
        size = number()
        end = file.at + size
        if file.take(1) != b"\n":
            raise file.damaged("a piece has no text")
        pieces.append(file.take(number()).decode(errors="replace"))
        file.take(end - file.at)
    if not pieces:
        raise file.damaged("it is no SentencePiece model")
    return pieces
