# FORWARD: use sweep.store
from sweep.store import statuses as statuses
