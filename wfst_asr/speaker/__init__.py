"""Adapting to speakers (Watson's SpeakerManager)."""
