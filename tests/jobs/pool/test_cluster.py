"""Runs on a real Ray cluster whose nodes are all on loopback."""

import json
import os
import socket
import subprocess
import sys
from pathlib import Path
from unittest.mock import patch

import pytest

from jobs.pool.ray_start import loopback_only, socket_folder

NODE = {
    "node_ip_address": "127.0.0.1",
    "num_gpus": 0,
    "resources": {"TPU": 0},
    "object_store_memory": 100 * 2**20,
}


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """A head without cores. The tests' own processes inherit its token and its loopback settings."""
    with (
        loopback_only(),
        socket_folder() as folder,
        patch.dict(os.environ, RAY_TMPDIR=folder, XDG_CACHE_HOME=str(tmp_path_factory.mktemp("cache"))),
    ):
        from ray.cluster_utils import Cluster

        cluster = Cluster(
            initialize_head=True, head_node_args={"num_cpus": 0, "include_dashboard": False, **NODE}
        )
        yield cluster
        cluster.shutdown()


@pytest.fixture
def add_node(cluster):
    def add(cores=1, **environment):
        with patch.dict(os.environ, environment):
            return cluster.add_node(num_cpus=cores, **NODE)

    yield add
    for node in list(cluster.worker_nodes):
        cluster.remove_node(node)


def cores_asked_for(cluster):
    from ray._raylet import GcsClient
    from ray.autoscaler._private.commands import AUTOSCALER_RESOURCE_REQUEST_CHANNEL as CHANNEL

    return len(json.loads(GcsClient(cluster.address).internal_kv_get(CHANNEL) or "[]"))


def test_the_pool_follows_nodes_that_join_and_leave(
    cluster, add_node, start, grid, tmp_path, checkpointed, wait_for, answers, undisturbed
):
    driver = start(grid, "--out", tmp_path, "--address", cluster.address, SLOW_S=0.15)
    wait_for(lambda: cores_asked_for(cluster) == 1)
    first = add_node()
    checkpointed(tmp_path)
    wait_for(lambda: cores_asked_for(cluster) > 1)
    add_node()
    wait_for(lambda: "2 workers" in driver.errors)
    cluster.remove_node(first, allow_graceful=False)
    assert not (tmp_path / "results.parquet").exists()
    assert driver.finish() == 0, driver.errors
    assert answers(tmp_path).equals(undisturbed)
    assert cores_asked_for(cluster) == 0
    assert list(Path(os.environ["XDG_CACHE_HOME"]).glob("sweep/code/*/jobs/worker.py")), "no code was shipped"


def test_ray_address_is_used_as_inside_a_submitted_job(
    cluster, add_node, cli, grid, tmp_path, answers, undisturbed
):
    """The job server gives its entrypoint these two variables."""
    add_node()
    job = {
        "RAY_ADDRESS": cluster.address,
        "RAY_JOB_CONFIG_JSON_ENV_VAR": '{"runtime_env": {}, "metadata": {}}',
    }
    run = cli("run", grid, "--out", tmp_path, env=os.environ | job)
    assert "on 1 Ray worker" in run.stdout, run.stderr
    assert answers(tmp_path).equals(undisturbed)


SHARING = """
import sys, ray, sweep
ray.init(address=sys.argv[1])
other = ray.remote(num_cpus=1)(type("Other", (), {})).remote()
ray.get(other.__ray_ready__.remote())
while ray.available_resources().get("CPU") != 1:
    pass
sweep.run(sys.argv[2], out=sys.argv[3])
created = ray._private.state.actors(job_id=ray.get_runtime_context().job_id).values()
print(sum("SweepWorker" in actor["ActorClassName"] for actor in created), ray.is_initialized(), end=" ")
print("highspy" in sys.modules)
"""


def test_a_programs_own_connection_is_left_open_and_only_free_cores_are_taken(
    cluster, add_node, grid, tmp_path, answers, undisturbed
):
    """An actor without a free core would make an autoscaler add a node, and so on without end."""
    add_node(cores=2)
    command = [sys.executable, "-c", SHARING, cluster.address, grid, tmp_path]
    run = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert run.stdout.endswith("1 True False\n"), run.stderr
    assert answers(tmp_path).equals(undisturbed)


def refusal(run):
    assert run.returncode == 2, run.stderr
    assert "Traceback" not in run.stderr
    return run.stderr


def test_a_wrong_token(cluster, cli, grid, tmp_path):
    environment = os.environ | {"RAY_AUTH_TOKEN": "0" * 64}
    run = cli("run", grid, "--out", tmp_path, "--address", cluster.address, env=environment)
    assert "needs its token" in refusal(run)


def test_a_driver_that_is_on_no_node(cluster, grid, tmp_path):
    program = "from ray._private import services; services.find_node_ids = set; import sweep.__main__"
    command = [sys.executable, "-c", program, "run", grid, "--out", tmp_path, "--address", cluster.address]
    run = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert "ray job submit" in refusal(run)


def test_another_version_of_ray(cluster, grid, tmp_path):
    program = "import ray; ray.__version__ = '2.0.0'; import sweep.__main__"
    command = [sys.executable, "-c", program, "run", grid, "--out", tmp_path, "--address", cluster.address]
    run = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert "same Ray and Python versions" in refusal(run)


@pytest.mark.parametrize(
    ("file", "content", "complaint"),
    [
        (
            "highspy.py",
            "raise ModuleNotFoundError(\"No module named 'highspy'\")",
            "No module named 'highspy'",
        ),
        ("pyomo-5.0.dist-info/METADATA", "Name: pyomo\nVersion: 5.0\n", "it has pyomo 5.0"),
    ],
    ids=["missing", "older"],
)
def test_a_node_without_the_libraries(file, content, complaint, cluster, add_node, cli, grid, tmp_path):
    (tmp_path / "site" / file).parent.mkdir(parents=True)
    (tmp_path / "site" / file).write_text(content)
    add_node(PYTHONPATH=str(tmp_path / "site"))
    assert complaint in refusal(cli("run", grid, "--out", tmp_path / "out", "--address", cluster.address))


def test_a_dead_address_leaves_earlier_results_in_place(cli, grid, tmp_path):
    (tmp_path / "small.toml").write_text("[grid]\nD = 5000\nK = 1\nstart = 2010-07-08")
    cli("run", tmp_path / "small.toml", "--out", tmp_path / "out")
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        run = cli("run", grid, "--out", tmp_path / "out", "--address", f"127.0.0.1:{closed.getsockname()[1]}")
    assert "No Ray cluster answers at 127.0.0.1:" in refusal(run)
    assert (tmp_path / "out" / "results.parquet").exists()
