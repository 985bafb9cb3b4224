# FORWARD: use sweep.execution.worker
import sys

from sweep.execution import worker

sys.modules[__name__] = worker
