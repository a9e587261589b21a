"""Run one distmle command with a worker for each GPU of this machine. Needs dask-cuda and CuPy.

    CUDA_VISIBLE_DEVICES=0,1 python cluster/cuda.py train 'corpus/*.txt' -o model --device cuda

This launcher follows dask-cuda's documentation and has not been run on a GPU.
"""

import sys

from dask_cuda import LocalCUDACluster
from distributed import Client

from distmle import cli


def main() -> int:
    with (
        LocalCUDACluster(
            host="127.0.0.1", protocol="tcp", dashboard_address="127.0.0.1:8787"
        ) as cluster,
        Client(cluster),
    ):
        return cli.main(sys.argv[1:])


if __name__ == "__main__":
    sys.exit(main())
