"""Peak memory, which only a new process can measure."""

import subprocess
import sys

_PEAK = 'print(next(l for l in open("/proc/self/status") if "VmHWM" in l).split()[1])'


def in_new_process(code: str, *arguments: object) -> tuple[str, int]:
    """What the code prints, and its peak resident megabytes. It finds `sys` imported."""
    command = [sys.executable, "-c", f"import sys\n{code}\n{_PEAK}", *map(str, arguments)]
    *printed, peak = subprocess.check_output(command, text=True).splitlines()
    return "\n".join(printed), round(int(peak) / 1024)
