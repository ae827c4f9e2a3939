"""A comparison spread over a Dask cluster: `pip install distributed` first.

For other machines, give `Client` your scheduler's address. Each worker needs carq-rt installed.
"""

from distributed import Client, LocalCluster

import carq_rt

if __name__ == "__main__":
    local = LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    )
    with local, Client(local) as client:
        points = carq_rt.compare(
            schemes=["optimal", "paper"],
            values=[5, 10, 15],
            slots=200_000,
            executor=client.get_executor(),
        )
    for point in points:
        if point.result:
            print(f"{point.value:4g} dB  {point.scheme:8} goodput {point.result.goodput:.2f}")
