"""Where the `wfst-asr` command starts, so that Ctrl-C is safe during its first imports too."""

import sys

try:
    from wfst_asr.cli import cli, main
except KeyboardInterrupt:
    print("interrupted", file=sys.stderr)
    sys.exit(130)

__all__ = ["cli", "main"]

if __name__ == "__main__":
    main()
