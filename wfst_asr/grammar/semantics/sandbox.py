"""The process that runs scripts for `scripts.py`. It imports nothing of ours, to start quickly.

It reads a request a line. It writes the number of each tag as that begins, and then the answer.
"""

import json
import signal
import sys
from pathlib import Path


def main(seconds: float, memory: int) -> None:
    import quickjs

    driver = Path(__file__).with_name("sisr.js").read_text()
    signal.signal(signal.SIGPROF, signal.SIG_DFL)
    for request in sys.stdin.buffer:
        engine = quickjs.Context()
        engine.set_memory_limit(memory + 8 * len(request))
        engine.set_max_stack_size(2 << 20)
        engine.add_callable("begin", lambda number: print(int(number), flush=True))
        signal.setitimer(signal.ITIMER_PROF, seconds)
        try:
            answer = engine.eval(driver)(request.decode())
        except (quickjs.JSException, MemoryError):  # the driver reports all others itself
            answer = json.dumps({"error": "ran out of memory"})
        signal.setitimer(signal.ITIMER_PROF, 0)
        sys.stdout.buffer.write(answer.encode() + b"\n")
        sys.stdout.flush()


if __name__ == "__main__":
    main(float(sys.argv[1]), int(sys.argv[2]))
