#!/bin/sh
# Start a Dask scheduler that admits only holders of a certificate from make-certificates.sh.
#
#   start-scheduler.sh FOLDER/scheduler [OPTIONS OF dask scheduler]
#
# It listens on the address that the certificates were made for. Its dashboard has no password,
# so that stays on loopback: reach it with ssh -L 8787:127.0.0.1:8787 HOST.
set -eu
. "$(dirname -- "$0")/common.sh"

run_dask scheduler --host "${address%:*}" --port "${address##*:}" \
    --dashboard-address 127.0.0.1:8787 "$@"
