# FORWARD: use sweep.store
from sweep.store import Stored as Stored
