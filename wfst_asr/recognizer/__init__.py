"""The public objects that wire the parts together (Watson's Controller)."""
