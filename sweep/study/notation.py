# FORWARD: use sweep.study.plugins
from sweep.study.plugins import *  # noqa: F403
from sweep.study.values import match_keys  # noqa: F401
