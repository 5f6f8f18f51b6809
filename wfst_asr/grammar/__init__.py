"""Grammar files -> one rule tree -> G (Watson's GrammarFactory)."""
