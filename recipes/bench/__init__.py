"""Speed and accuracy beside the peers, in one run and on one thread."""
