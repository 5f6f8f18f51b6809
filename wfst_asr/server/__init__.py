"""`wfst-asr serve`: an event loop talks to the clients, and forked processes decode for them."""

from importlib.metadata import version

VERSION = version("wfst-asr")
