"""The constants that were fitted to the en-us model and its dictionary."""
