"""From samples to frames of features (Watson's FrontEnd)."""
