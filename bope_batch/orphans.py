"""Keeping a child process from outliving its parent."""

import os
import time

_PARENT_CHECK_SECONDS = 0.5


def end_with(parent: int) -> None:
    """End this process when its parent ends, or it would hold gigabytes while its rerun starts."""
    while os.getppid() == parent:
        time.sleep(_PARENT_CHECK_SECONDS)
    os._exit(1)
