"""Hooks for MkDocs, which add the README, the recipes' pages and the two references."""

import re
from pathlib import Path
from typing import Any

import click
from mkdocs.structure.files import File

import wfst_asr
from wfst_asr.cli import cli

ROOT = Path(__file__).parents[1]


def _api() -> str:
    names = sorted(wfst_asr.__all__, key=lambda name: (name != "Recognizer", name.lower()))
    opening = "# Python API\n\nImport these names from `wfst_asr`. No other module is public.\n\n"
    return opening + "".join(f"::: wfst_asr.{name}\n\n" for name in names)


def _commands() -> str:
    top = click.Context(cli, info_name="wfst-asr", terminal_width=100)
    parts = [f"# Commands\n\n```text\n{cli.get_help(top)}\n```\n"]
    for name in cli.list_commands(top):
        command = cli.get_command(top, name)
        assert command
        text = command.get_help(click.Context(command, top, name))
        parts.append(f"## {name}\n\n```text\n{text}\n```\n")
    return "\n".join(parts)


def on_files(files: Any, config: Any) -> Any:
    pages = {"index.md": (ROOT / "README.md").read_text(), "api.md": _api()}
    pages["commands.md"] = _commands()
    for name, text in pages.items():
        files.append(File.generated(config, name, content=text))
    for path in (p for p in (ROOT / "recipes").rglob("*") if p.suffix in (".md", ".png", ".svg")):
        files.append(File.generated(config, str(path.relative_to(ROOT)), abs_src_path=str(path)))
    return files


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    """The pages of docs/ are at the top of the site, so links into and out of it change."""
    if not page.file.src_uri.startswith("recipes/"):
        markdown = markdown.replace("](../recipes/", "](recipes/")
    return re.sub(r"\]\(((?:\.\./)*)docs/", r"](\1", markdown)
