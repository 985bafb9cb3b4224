"""Starting one of this package's modules as a process."""

import os
import subprocess
import sys
from collections.abc import Mapping, Sequence


def spawn(
    module: str,
    *arguments: str,
    environment: Mapping[str, str],
    detach: bool = False,
    files: Sequence[int] = (),
) -> subprocess.Popen[bytes]:
    """Run `module` on two pipes. It can import what this process can, and skips ``__main__``."""
    path = os.pathsep.join(os.path.abspath(entry) for entry in sys.path)
    return subprocess.Popen(
        [sys.executable, "-P", "-m", module, *arguments],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env={**environment, "PYTHONPATH": path},
        start_new_session=detach,
        pass_fds=files,
    )
