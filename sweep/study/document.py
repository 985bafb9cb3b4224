# FORWARD: use sweep.study.parsing
from sweep.study.parsing import *  # noqa: F403
