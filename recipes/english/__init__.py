"""Trains en-neural from public speech, and measures it."""
