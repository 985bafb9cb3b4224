"""Have `server.py` run a script, as if this process ran it.

Usage: python client.py SOCKET SCRIPT [ARGUMENT...]
"""

import json
import os
import socket
import sys

with socket.socket(socket.AF_UNIX) as link:
    link.connect(sys.argv[1])
    socket.send_fds(link, [b"\0"], [0, 1, 2])
    link.sendall(json.dumps([sys.argv[2:], os.getcwd(), dict(os.environ)]).encode())
    link.shutdown(socket.SHUT_WR)
    [status] = link.recv(1)
sys.exit(status)
