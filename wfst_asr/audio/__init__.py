"""Audio from files, arrays, pipes and microphones."""
