"""Common Voice's layout: tab-separated tables beside a folder of `clips`.

Its tables are not CSV: a quotation mark is part of the sentence, and often has no partner.
"""

import os
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from wfst_asr.corpus.recording import Recording, Unusable
from wfst_asr.errors import InputError, Place, Problems, log
from wfst_asr.util.files import read_text

_FOR_TRAINING = ("train.tsv", "validated.tsv")
_ALL_CLIPS = ("validated.tsv", "invalidated.tsv", "other.tsv", "train.tsv", "dev.tsv", "test.tsv")
_HEAD_BYTES = 1 << 12


class Row(NamedTuple):
    place: Place
    clip: str
    sentence: str
    speaker: str

    @property
    def id(self) -> str:
        return Path(self.clip).stem


def is_table(path: Path) -> bool:
    return path.name.lower().endswith((".tsv", ".tsv.gz")) and not path.is_dir()


def has_header(text: str) -> bool:
    """Returns whether the first line of a text names the columns of clips and sentences."""
    return {"path", "sentence"} <= set(_columns(text.lstrip().partition("\n")[0]))


def read_rows(text: str, source: str, problems: Problems) -> Iterator[Row]:
    """Yields the rows of a table, and notes those that do not fit its header."""
    lines = ((Place(source, n), line) for n, line in enumerate(text.split("\n"), 1) if line.strip())
    place, header = next(lines, (Place(source), ""))
    columns, quotes_all = _columns(header), header.startswith('"')
    if columns.count("path") != 1 or columns.count("sentence") != 1:
        raise place.error(
            "this is no table of Common Voice's clips; its first line must name the columns "
            "'path' and 'sentence', once each and with tabs between them"
        )
    for place, line in lines:
        cells = [_unquoted(cell.strip(), quotes_all) for cell in line.split("\t")]
        named = dict(zip(columns, cells, strict=False))
        row = Row(place, *(named.get(name, "") for name in ("path", "sentence", "client_id")))
        if _columns(line) == columns:  # where tables were joined
            continue
        # A tab inside a sentence would push its last words into the column of votes.
        votes = named.get("up_votes", "")
        is_shifted = any(cells[len(columns) :]) or any(map(str.isalpha, votes))
        if row.id and "sentence" in named and not is_shifted:
            yield row
        else:
            problem = place.error(
                f"this row does not fit the {len(columns)} columns of the first line; give it a "
                "path and a sentence, with no tab or line break inside them"
            )
            problems.add(Unusable(problem, row.id or str(place)))


def read_table(table: Path, problems: Problems, transcribed: bool) -> list[Recording]:
    """Returns the recordings that a table lists, with their sentences if `transcribed`."""
    clips = table.parent / "clips" if (table.parent / "clips").is_dir() else table.parent
    found: dict[str, Recording] = {}
    lines: dict[str, int] = {}
    for row in read_rows(read_text(table), str(table), problems):
        if lines.setdefault(row.id, row.place.line) != row.place.line:
            problems.add(row.place.error(f"'{row.id}' is on line {lines[row.id]} too; remove one"))
            continue
        if transcribed and not row.sentence:
            problem = row.place.error(f"'{row.id}' has no sentence; write what is said")
            problems.add(Unusable(problem, row.id))
        text = row.sentence if transcribed and row.sentence else None
        found[row.id] = Recording(
            row.id, _audio(clips, row.clip), row.speaker or row.id,
            tuple(text.split()) if text else None, row.place, text=text,
        )  # fmt: skip
    if not found:
        problems.add(f"{table}: it lists no clips; choose another table")
    return list(found.values())


def releases_in(folder: Path) -> list[Path]:
    """Returns the folder if it is a language's release, or else those that it consists of."""
    if _tables(folder):
        return [folder]
    inside = sorted(folder.glob("[!.]*"))
    return inside if all(map(_tables, inside)) else []


def main_table(release: Path) -> Path:
    """Returns the table that a release stands for: the training set, or all validated clips."""
    tables = _tables(release)
    usual = [release / name for name in _FOR_TRAINING if release / name in tables]
    if not usual and len(tables) > 1:
        raise InputError(
            f"{release}: it has no {' or '.join(_FOR_TRAINING)}; name one of its tables: "
            + ", ".join(table.name for table in tables)
        )
    table = (usual or tables)[0]
    log.info("%s stands for %s; to read another table, name that", release, table.name)
    return table


def speakers_of(release: Path) -> dict[str, str]:
    """Returns the speaker of each clip that a table of the release lists, by the clip's id."""
    tables, speakers = _tables(release), dict[str, str]()
    for table in [table for table in tables if table.name in _ALL_CLIPS] or tables:
        with suppress(InputError):
            rows = read_rows(read_text(table), str(table), Problems())
            speakers |= {row.id: row.speaker for row in rows if row.speaker}
    return speakers


def _tables(folder: Path) -> list[Path]:
    """Returns the tables that list clips. A release has others, and some that are empty."""
    tables = []
    for path in sorted(folder.glob("[!.]*.tsv")) if (folder / "clips").is_dir() else []:
        with suppress(OSError), path.open("rb") as file:
            # Only ASCII matters here, so this serves for UTF-16 too.
            head = file.read(_HEAD_BYTES).replace(b"\0", b"").decode("ascii", "ignore")
            if has_header(head) and len(head.strip().splitlines()) > 1:
                tables.append(path)
    return tables


def _columns(header: str) -> list[str]:
    return [_unquoted(name.strip(), True).lower() for name in header.strip("\r").split("\t")]


def _unquoted(cell: str, quotes_all: bool) -> str:
    """Common Voice quotes no cell. R quotes all, and pandas and spreadsheets those with quotes."""
    if (quotes_all or '""' in cell) and re.fullmatch(r'"(?:[^"]|"")*"', cell):
        return cell[1:-1].replace('""', '"')
    return cell


def _audio(clips: Path, name: str) -> Path:
    """The first releases name their clips without a suffix, and people convert them to WAV."""
    path = clips / name
    options = (path, *(path.with_name(path.stem + s) for s in (".mp3", ".wav", ".flac")))
    return next(filter(os.path.exists, options), path)
