"""How n-gram files are told from others, without their readers."""

import re

TRIE_MAGIC = b"Trie Language Model"
DATA_LINE = re.compile(r"^[ \t]*\\data\\[ \t]*$", re.MULTILINE)
