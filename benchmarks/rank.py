"""How often `select_rank` finds a planted rank, and how long it takes. It needs no data."""

import argparse
import time

import numpy as np

import sepkit
from common import print_table

RANKS = range(1, 13)
MEAN = 10.0  # of an entry
NOISES = {  # the beta that suits each, and a draw around the model
    "Poisson": (1, lambda rng, model: rng.poisson(model)),
    "Gaussian": (2, lambda rng, model: rng.normal(model, MEAN / 5).clip(0)),
    "gamma": (0, lambda rng, model: model * rng.gamma(10, 1 / 10, model.shape)),
}


def row(noise: str, shape: tuple[int, int], seed: int) -> list[str]:
    beta, draw = NOISES[noise]
    misses, seconds = [], []
    for rank in RANKS:
        rng = np.random.default_rng([seed, rank])
        model = rng.exponential(size=(shape[0], rank)) @ rng.exponential(size=(rank, shape[1]))
        V = draw(rng, model * MEAN / model.mean())
        start = time.process_time()
        best = sepkit.select_rank(V, beta=beta, n_threads=1).best
        seconds.append(time.process_time() - start)
        if best != rank:
            misses.append(f"{best} for {rank}")
    right = f"{len(RANKS) - len(misses)} of {len(RANKS)}"
    return [noise, right, ", ".join(misses), f"{np.median(seconds):.1f}", f"{max(seconds):.1f}"]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--shape", nargs=2, type=int, default=(200, 300))
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()
    header = ("Noise", "Right", "Misses", "Median CPU seconds", "Longest")
    print_table(header, (row(noise, given.shape, given.seed) for noise in NOISES))
