"""Transcripts, subtitles, TextGrids and error rates."""
