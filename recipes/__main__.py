"""Prints the index of recipes."""

from pathlib import Path

print(Path(__file__).with_name("README.md").read_text())
