"""From samples to a result: the stages of one utterance, and endpointing."""
