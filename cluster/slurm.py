"""Run one distmle command on workers that SLURM provides.

    pip install dask-jobqueue cryptography
    python cluster/slurm.py --jobs 4 --interface ib0 train 'corpus/*.txt' -o model

The nodes must see this Python environment, this folder and the data under the same paths.
Connections use TLS, with keys made for this run and kept in this folder while it lasts.
"""

import argparse
import sys

from dask_jobqueue import SLURMCluster
from distributed import Client

from distmle import cli


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--interface", required=True, help="the network that the nodes share")
    parser.add_argument("--jobs", type=int, default=2, help="(default: 2)")
    parser.add_argument("--cores", type=int, default=18, help="workers per job (default: 18)")
    parser.add_argument("--memory", default="72GB", help="per job (default: 72GB)")
    parser.add_argument("--walltime", default="02:00:00", help="(default: 02:00:00)")
    parser.add_argument("--queue")
    parser.add_argument("--account")
    parser.add_argument("command", nargs=argparse.REMAINDER, help="what follows 'distmle'")
    args = parser.parse_args()

    with (
        SLURMCluster(
            n_workers=args.jobs * args.cores,
            cores=args.cores,
            processes=args.cores,
            memory=args.memory,
            walltime=args.walltime,
            queue=args.queue,
            account=args.account,
            interface=args.interface,
            security=True,
            shared_temp_directory=".",
            scheduler_options={"dashboard_address": "127.0.0.1:8787"},
        ) as cluster,
        Client(cluster),
    ):
        return cli.main(args.command)


if __name__ == "__main__":
    sys.exit(main())
