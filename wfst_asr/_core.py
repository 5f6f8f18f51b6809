"""Stands for the native core, which Python prefers to this file once it is built."""

raise ImportError("the C++ core of wfst-asr is not built; run `make setup`, or `pip install .`")
