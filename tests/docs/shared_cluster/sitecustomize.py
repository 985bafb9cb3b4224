"""On the path of a manual's sample, this gives it the tests' cluster where it would start one."""

import os
import sys

if {"run", "search", "samples_of_the_page.py"} & set(sys.orig_argv):
    from sweep.execution import clusters

    def shared(workers):
        return clusters.Client(os.environ["SHARED_CLUSTER"], set_as_default=False)

    clusters._local_cluster = shared
