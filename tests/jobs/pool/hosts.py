"""Three hosts on a network of their own, with no route out: `hosts.py network FOLDER ARGUMENTS...`.

It must run in new network and process namespaces, so nothing is left when it ends. Each host has its own
address, name, processes, home and temporary folder. The first is Ray's head and runs `sweep run ARGUMENTS`;
the others have a core each. Once both of those solve and rows are saved, the last one's cable is pulled.
"""

import os
import socket
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import psutil

ADDRESSES = ("192.0.2.1", "192.0.2.2", "192.0.2.3")
"""Reserved for documentation, so they are no real machine's."""
HEAD = f"{ADDRESSES[0]}:6379"
TROUBLED = Path(__file__).parents[2] / "sweep" / "running" / "troubled.py"
QUICK_HEALTH_CHECKS = {
    "health_check_initial_delay_ms": 0,
    "health_check_period_ms": 500,
    "health_check_timeout_ms": 3000,
    "health_check_failure_threshold": 3,
}


def sh(*commands):
    for command in commands:
        subprocess.run(command.split(), check=True)


def wait_for(condition, hosts=()):
    while not condition():
        assert all(host.poll() is None for host in hosts), "a host ended too early"
        time.sleep(0.1)


def is_solving(host):
    with suppress(psutil.Error):
        return any("SweepWorker.solve" in "".join(each.cmdline()) for each in host.children(recursive=True))
    return False


def network(folder, *arguments):
    assert not any(each.isup for each in psutil.net_if_stats().values()), "this is no new network namespace"
    sh("ip link add switch type bridge", "ip link set switch up")
    names = [f"{address} host{number}\n" for number, address in enumerate(ADDRESSES)]
    Path(folder, "hosts").write_text("".join(["127.0.0.1 localhost\n", *names]))
    apart = ["unshare", "--net", "--uts", "--pid", "--fork", "--mount-proc", sys.executable, __file__]
    hosts = [psutil.Popen([*apart, "host", folder, str(number), *arguments]) for number in range(3)]
    for number, each in enumerate(hosts):
        wait_for(Path(folder, f"host{number}").exists, hosts)
        sh(
            f"ip link add cable{number} type veth peer name eth0 netns {each.pid}",
            f"ip link set cable{number} master switch up",
        )
    wait_for(lambda: all(map(is_solving, hosts[1:])) and any(Path("out").glob("_checkpoints/part-*")), hosts)
    sh("ip link set cable2 down")
    print(f"Cut off; finished before: {Path('out', 'results.parquet').exists()}", flush=True)
    return hosts[0].wait()


def host(folder, number, *arguments):
    address, own = ADDRESSES[int(number)], Path(folder, f"host{number}")
    socket.sethostname(own.name)
    for name in ("home", "tmp"):
        (own / name).mkdir(parents=True)
        sh(f"mount --bind {own / name} {folder}/{name}")
    sh(f"mount --bind {folder}/hosts /etc/hosts")
    if Path("/etc/resolv.conf").exists():
        sh("mount --bind /dev/null /etc/resolv.conf")
    wait_for(lambda: "eth0" in psutil.net_if_stats())
    sh("ip link set lo up", f"ip address add {address}/24 dev eth0", "ip link set eth0 up")
    assert not subprocess.check_output(["ip", "route", "show", "default"])

    from jobs.pool.ray_start import loopback_only

    token = os.environ["RAY_AUTH_TOKEN"]
    with loopback_only():  # With an address given, it only keeps Ray from looking for another.
        os.environ["RAY_AUTH_TOKEN"] = token
        if number != "0":
            wait_for(Path(folder, "head is up").exists)
            start_node(address, num_cpus=1, gcs_address=HEAD)
            time.sleep(3600)
        start_node(address, num_cpus=0, gcs_server_port=6379, _system_config=QUICK_HEALTH_CHECKS)
        Path(folder, "head is up").touch()
        return subprocess.call(
            [sys.executable, TROUBLED, "run", *arguments, "--out", "out", "--address", HEAD]
        )


def start_node(address, **settings):
    from ray._private.node import Node
    from ray._private.parameter import RayParams

    params = RayParams(
        node_ip_address=address,
        num_gpus=0,
        resources={"TPU": 0},
        object_store_memory=100 * 2**20,
        include_dashboard=False,
        include_log_monitor=False,
        no_monitor=True,
        **settings,
    )
    return Node(params, head="gcs_address" not in settings, shutdown_at_exit=False, spawn_reaper=False)


if __name__ == "__main__":
    sys.exit({"network": network, "host": host}[sys.argv[1]](*sys.argv[2:]))
