import json
import socket

import pytest
from distributed import LocalCluster

from support.recipes import SCRIPTS, free_port
from sweep import InputError, SweepError
from sweep.execution import cluster_file, clusters


@pytest.mark.slow
def test_an_address_a_scheduler_file_and_a_profile_reach_the_same_scheduler(tmp_path):
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=0, **options) as cluster:
        address = cluster.scheduler_address
        (tmp_path / "scheduler.json").write_text(json.dumps(cluster.scheduler.identity()))
        (tmp_path / "a.toml").write_text(f'Address = "{address}"', encoding="utf-16")
        (tmp_path / "b.toml").write_text('scheduler_file = "scheduler.json"')
        for name in [address, address.removeprefix("tcp://"), *map(str, tmp_path.iterdir())]:
            with clusters.connect(name) as client:
                assert client.scheduler_info()["id"] == cluster.scheduler.id
            assert client.status == "closed"


@pytest.mark.slow
def test_a_scheduler_that_is_gone_or_silent_is_an_error(monkeypatch):
    monkeypatch.setattr(clusters, "CONNECT_SECONDS", 1)
    with socket.create_server(("127.0.0.1", 0)) as silent:
        ports = {free_port(): "nothing is listening", silent.getsockname()[1]: "no answer"}
        for port, expected in ports.items():
            address = f"tcp://127.0.0.1:{port}"
            with (
                pytest.raises(SweepError, match=f"{address}: {expected}"),
                clusters.connect(address),
            ):
                pass


def test_the_sample_slurm_profile_is_valid_with_its_optional_keys_too(tmp_path):
    text = (SCRIPTS / "slurm.toml").read_text()
    head, table = text.split("[slurm]\n")
    (tmp_path / "all.toml").write_text(f"{head}[slurm]\n" + table.replace("\n# ", "\n"))
    required = {"cores": 8, "memory": 16 * 2**30, "walltime": 4 * 3600, "max_jobs": 20}
    assert cluster_file.read(str(SCRIPTS / "slurm.toml")) == cluster_file.Slurm(**required)
    assert cluster_file.read(str(tmp_path / "all.toml")) == cluster_file.Slurm(
        **required,
        partition="compute",
        account="my-project",
        interface="ib0",
        options=("--qos=long",),
        directory=tmp_path / "sweep-slurm",
    )


SLURM = '[slurm]\ncores = 1\nmemory = "1G"\nwalltime = 01:00:00\nmax_jobs = 2\n'
TLS = '[tls]\nca = "profile"\ncert = "profile"\nkey = "profile"\n'


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("", "a profile has an address or a scheduler_file"),
        ('{"type": "Scheduler"', "not a file written by `dask scheduler"),
        ('adress = "127.0.0.1:1"', "did you mean 'address'?"),
        ('address = "127.0.0.1:1"\ntsl = 1', "unknown key 'tsl'"),
        ('address = "http://127.0.0.1:1"', "is not an address like"),
        ('scheduler_file = "absent.json"', "cannot read"),
        ('address = "tcp://127.0.0.1:1"\n' + TLS, "is not encrypted"),
        ('address = "127.0.0.1:1"\n[tls]\nca = "absent"', "[tls]: missing cert, key"),
        (SLURM + TLS, "[slurm] alone"),
        (SLURM.replace('"1G"', "16"), "[slurm] memory: expected an amount with its unit"),
        (SLURM.replace("01:00:00", '"4:00"'), '[slurm] walltime: expected "HH:MM:SS"'),
        (SLURM.replace("cores = 1", "cores = 0"), "[slurm] cores: must be from 1"),
        (SLURM + "min_jobs = 3", "min_jobs is above max_jobs"),
        (SLURM + 'partition = "a; echo b"', "[slurm] partition: expected a plain name"),
        (SLURM + 'options = ["--qos=a\\necho b"]', "holds a control character"),
    ],
)
def test_a_bad_profile_is_refused(tmp_path, content, expected):
    (tmp_path / "profile").write_text(content)
    with pytest.raises(InputError, match=r"^--cluster ") as caught:
        cluster_file.read(str(tmp_path / "profile"))
    assert str(caught.value).count(expected) == 1


@pytest.mark.parametrize(
    ("cluster", "expected"),
    [("absent.toml", "no such file"), ("", "no such file"), ("127.0.0.1:99999", "not an address")],
)
def test_what_is_neither_file_nor_address_is_refused(cluster, expected):
    with pytest.raises(InputError, match=expected):
        cluster_file.read(cluster)
