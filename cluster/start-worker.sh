#!/bin/sh
# Start one Dask worker for each core of this machine, and join the scheduler over mutual TLS.
#
#   start-worker.sh FOLDER/worker [OPTIONS OF dask worker, such as --nworkers 8]
#
# Workers need no shared disk. They may join before or during a run, and wait ten minutes for a
# scheduler that is not up yet.
set -eu
. "$(dirname -- "$0")/common.sh"

"$python" -c 'import pricers, sweep' 2>/dev/null ||
    fail "$python lacks levy-sweep; activate its environment, or set PYTHON"
cores=$("$python" -c 'from dask.system import CPU_COUNT; print(CPU_COUNT)')

# Unless told where, listen only on the network that leads to the scheduler.
case " $*" in
    *" --host"* | *" --interface"* | *" --listen-address"*) ;;
    *)
        route='import sys, distributed.utils as u; print(u.get_ip(sys.argv[1]))'
        set -- --host "$("$python" -c "$route" "${address%:*}")" "$@"
        ;;
esac

run_dask worker "tls://$address" --nworkers "$cores" --nthreads 1 --death-timeout 600 \
    --no-dashboard --dashboard-address 127.0.0.1:0 "$@"
