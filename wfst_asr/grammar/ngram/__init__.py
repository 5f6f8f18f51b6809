"""N-gram language models: their files, their estimation and their machines."""
