"""Other people's CTC models, which are run from audio."""
