"""Stands for the native core, which Python prefers to this file once it is built."""

raise ImportError(
    "this is the source of wfst-asr, whose C++ core is not built; run `make setup`. If you have "
    "installed wfst-asr, start Python in another folder, or with -P"
)
