"""N-gram models: their files, their estimation and their machines."""
