"""The compiler, which turns a rule tree into G."""
