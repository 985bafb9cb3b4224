# FORWARD: use sweep.study.methods
from sweep.study.methods import *  # noqa: F403
