"""Run one distmle command on machines that you reach by SSH; the first also hosts the scheduler.

    pip install asyncssh
    python cluster/ssh.py --hosts node1,node2 --interface eth1 train 'corpus/*.txt' -o model

Each machine needs a login by key, an entry in known_hosts, and this Python environment and the
data under the same paths. Only the start goes through SSH: whoever can reach the interface can
run code on the cluster, so name a private network.
"""

import argparse
import sys

from distributed import Client, SSHCluster

from distmle import cli


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--hosts", required=True, help="separated by commas")
    parser.add_argument("--interface", required=True, help="the private network that they share")
    parser.add_argument("--workers-per-host", type=int, default=18, help="(default: 18)")
    parser.add_argument("--memory-limit", default="4GB", help="per worker (default: 4GB)")
    parser.add_argument("--ssh-config", help="(default: ~/.ssh/config)")
    parser.add_argument("command", nargs=argparse.REMAINDER, help="what follows 'distmle'")
    args = parser.parse_args()

    hosts = args.hosts.split(",")
    with (
        SSHCluster(
            [hosts[0], *hosts],
            connect_options={"config": [args.ssh_config]} if args.ssh_config else {},
            scheduler_options={
                "interface": args.interface,
                "port": 0,
                "dashboard_address": "127.0.0.1:8787",
            },
            worker_options={
                "interface": args.interface,
                "n_workers": args.workers_per_host,
                "nthreads": 1,
                "memory_limit": args.memory_limit,
            },
        ) as cluster,
        Client(cluster),
    ):
        return cli.main(args.command)


if __name__ == "__main__":
    sys.exit(main())
