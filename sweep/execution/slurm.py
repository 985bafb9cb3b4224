"""Run workers in Slurm jobs, through dask-jobqueue, with the scheduler in this process."""

import shlex
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from distributed import Client, Security

from sweep.errors import InputError, SweepError
from sweep.execution.cluster_file import Slurm


@contextmanager
def slurm_client(profile: Slurm) -> Iterator[Client]:
    """A client of a cluster that grows and shrinks with the work, and ends with the block."""
    try:
        from dask_jobqueue import SLURMCluster

        security = Security.temporary()
    except ImportError as error:
        raise InputError(
            'a Slurm profile needs the extra "slurm"; in the project\'s folder, run '
            'pip install ".[slurm]"'
        ) from error
    if not shutil.which("sbatch"):
        raise InputError("sbatch is not on the PATH; run this on a node that can submit Slurm jobs")
    with SLURMCluster(**job_arguments(profile), security=security) as cluster:
        cluster.adapt(minimum_jobs=profile.min_jobs, maximum_jobs=profile.max_jobs)
        with Client(cluster, set_as_default=False) as client:
            yield client


def job_arguments(profile: Slurm) -> dict[str, Any]:
    return {"cores": profile.cores, "memory": profile.memory}
