# FORWARD: use sweep.study.plugins
from sweep.study.plugins import *  # noqa: F403
