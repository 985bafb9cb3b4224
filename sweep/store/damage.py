# FORWARD: use sweep.store
from sweep.store import listed as listed
