"""Word lattices: their paths, their files, rescoring and confusion networks."""
