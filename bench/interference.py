"""The cost and the error of cutting interference off, for 20 m links at 100 senders per km² on a shared band."""

from time import process_time

import numpy as np

from d2demu.world.radio import Basics, Shannon

BASICS = Basics(range_m=25, rate_bps=2e7, cellular_rate_bps=2e7, power_w=0.2, station_power_w=20)
TRANSFERS, SIDE_M, LINK_M = 2500, 5000, 20
CHANNELS = {"exponent 3": {}, "umi, shadowing": {"path_loss": "umi", "shadowing": True}}


def rates_and_cpu_s(**keys: object) -> tuple[np.ndarray, float]:
    random, senders = np.random.default_rng(1), np.arange(TRANSFERS)
    places = random.uniform(0, SIDE_M, (TRANSFERS, 2))
    positions = np.concatenate([places, places + np.array([LINK_M, 0])])
    propagation = Shannon.model_validate({"interference": "shared", "noise_figure": 7, **keys}).start(1, BASICS)
    is_station = np.zeros(2 * TRANSFERS, dtype=bool)
    propagation.rates_bps(senders[:2], TRANSFERS + senders[:2], is_station, positions, 0)  # for its imports
    began = process_time()
    rates = propagation.rates_bps(senders, TRANSFERS + senders, is_station, positions, 0)
    return rates, process_time() - began


def main() -> None:
    print(f"Interference among {TRANSFERS:,} transfers: how much too high the rates are, and the CPU time")
    for name, keys in CHANNELS.items():
        exact, exact_s = rates_and_cpu_s(**keys)
        print(f"  {name}, no cut-off: {exact_s:.2f} s")
        for range_m in (200, 500, 1000):
            rates, cpu_s = rates_and_cpu_s(**keys, interference_range=range_m)
            mean, worst = rates.mean() / exact.mean() - 1, (rates / exact).max() - 1
            print(f"  {name}, {range_m} m: mean {mean:.1%}, worst {worst:.1%}, {exact_s / cpu_s:.0f}x faster")


if __name__ == "__main__":
    main()
