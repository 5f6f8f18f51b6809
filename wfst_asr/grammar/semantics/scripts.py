"""The tags of W3C's Semantic Interpretation (SISR 1.0), which are ECMAScript.

They run in QuickJS, which has no files and no network. Its own clock cannot stop a regular
expression or a built-in function, so it lives in a process of its own, `sandbox.py`, that the
operating system ends when its time is up.
"""

from __future__ import annotations

import atexit
import json
import os
import signal
import subprocess
import sys
import threading
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from wfst_asr.errors import InputError, Place
from wfst_asr.util.extras import needed

MAX_SECONDS, MAX_BYTES = 1.0, 64 << 20  # for all the tags of one sentence


class Tag(NamedTuple):
    """`rule` is empty for a tag in the header. `dialect` is the value of a `Dialect`."""

    source: str
    line: int
    rule: str
    code: str
    dialect: str = ""

    def error(self, problem: str) -> InputError:
        where = f"a tag of the rule '{self.rule}'" if self.rule else "a tag of the header"
        return Place(self.source, self.line).error(f"{where} {problem}; mend its script")


@dataclass(frozen=True)
class Application:
    """One use of a rule in a parse, with its tags and the rules that it used, in order.

    `known` holds the value of a rule that has no scripts, such as a built-in one.
    """

    name: str
    source: str
    text: str
    parts: Sequence[Tag | Application]
    known: list[Any] | None = None

    def __str__(self) -> str:
        return self.text


def check_syntax(tags: Sequence[Tag]) -> None:
    if tags:
        _sandbox.ask({"check": [tag.code for tag in tags]}, tags)


def evaluate(root: Application, headers: Sequence[Tag]) -> Any:
    """The rule's value. Each call begins with a new engine, so sentences share nothing."""
    tags = list(headers)
    program: list[list[Any]] = [["header", n, t.source, t.code] for n, t in enumerate(tags)]
    pending: list[Iterator[Tag | Application]] = [iter([root])]
    while pending:  # written flat, since JSON cannot nest as deep as a recursive rule
        match next(pending[-1], None):
            case None:
                pending.pop()
                program.append(["end"])
            case Tag() as tag:
                program.append(["tag", len(tags), tag.code])
                tags.append(tag)
            case Application(name, source, text, parts, known):
                program.append(["rule", name, source, text, known])
                pending.append(iter(parts))
    request = {"run": program, "dialects": list({(tag.source, tag.dialect) for tag in tags})}
    return _sandbox.ask(request, tags or [Tag(root.source, 0, root.name, "")])


class _Sandbox:
    """Starts the process when it is first needed, and again after it has ended."""

    def __init__(self) -> None:
        self.forget()

    def forget(self) -> None:
        self._lock = threading.Lock()
        self._process: subprocess.Popen[bytes] | None = None

    def stop(self) -> int:
        process, self._process = self._process, None
        if process is None:
            return 0
        process.kill()
        process.communicate()
        return process.returncode

    def ask(self, request: dict[str, Any], tags: Sequence[Tag]) -> Any:
        with self._lock:
            try:
                running, answer = self._exchange(json.dumps(request, default=str).encode() + b"\n")
            except BaseException:  # its answer must not be taken for the next one's
                self.stop()
                raise
            if answer is None:
                late = self.stop() == -signal.SIGPROF
                answer = {"error": f"ran for over {MAX_SECONDS:g} s" if late else "crashed"}
        if "error" in answer:
            raise tags[running].error(answer["error"])
        return answer.get("value")

    def _exchange(self, request: bytes) -> tuple[int, dict[str, Any] | None]:
        """The number of the tag that began last, and the answer if there was one."""
        if self._process is None or self._process.poll() is not None:
            self.stop()
            needed("quickjs")
            program = Path(__file__).with_name("sandbox.py")
            self._process = subprocess.Popen(
                [sys.executable, "-P", str(program), str(MAX_SECONDS), str(MAX_BYTES)],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                start_new_session=True,  # Ctrl-C is for us alone
            )
        assert self._process.stdin and self._process.stdout
        self._process.stdin.write(request)
        self._process.stdin.flush()
        running = 0
        for line in self._process.stdout:
            if not line.strip().isdigit():
                try:
                    return running, dict(json.loads(line))
                except (ValueError, TypeError, RecursionError):
                    return running, {"error": "gave a value that is not JSON, or nests too deep"}
            running = int(line)
        return running, None


_sandbox = _Sandbox()
atexit.register(_sandbox.stop)
os.register_at_fork(after_in_child=_sandbox.forget)
