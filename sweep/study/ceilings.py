# FORWARD: use sweep.study.values
from sweep.study.values import *  # noqa: F403
