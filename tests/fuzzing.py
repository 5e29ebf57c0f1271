"""Damaged copies of a valid file: each must give a result or one clear line, within caps.

Set SEPKIT_MUTANTS for a longer search. After a failure, the last mutant is still on the disk.
"""

import faulthandler
import os
import random
import re
import sys
import tracemalloc
from contextlib import contextmanager
from pathlib import Path

import sepkit

N_MUTANTS = int(os.environ.get("SEPKIT_MUTANTS", 25))
MOST_SECONDS = 60  # for one mutant: a hang, not a measure of speed
MOST_BYTES = 2**27
EDGES = [b"\0\0\0\0", b"\xff\xff\xff\xff", b"\xff\xff\xff\x7f", b"\x7f\x7f\x7f\x7f", b"\1\0\0\0"]
ODD_WORDS = [b"", b"0", b"-1", b"1e308", b"999999999999", b"nan", b"inf", b"x", b"\xff", b"\t"]


def mutated_bytes(data, rng):
    """Headers and tags are at the two ends of a file."""
    data = bytearray(data)
    for _ in range(rng.randint(1, 4)):
        reach = rng.randrange(min(rng.choice([60, 300, 1000]), len(data)))
        at = reach if rng.random() < 0.6 else len(data) - 1 - reach
        new = rng.choice([rng.randbytes(1), rng.randbytes(4), rng.choice(EDGES)])
        data[at : at + (len(new) if rng.random() < 0.9 else rng.randrange(9))] = new
    return data[: rng.randrange(1, len(data))] if rng.random() < 0.1 else data


def mutated_text(data, rng):
    """Numbers and words are replaced whole, so that most mutants get past the syntax."""
    for _ in range(rng.randint(1, 3)):
        words = list(re.finditer(rb"\d[\d.]*" if rng.random() < 0.8 else rb"\w+", data))
        if words:
            word = rng.choice(words)
            data = data[: word.start()] + rng.choice(ODD_WORDS) + data[word.end() :]
    return data


@contextmanager
def capped():
    """Memory is what Python and NumPy allocate. A hang ends the process, with a traceback."""
    faulthandler.dump_traceback_later(MOST_SECONDS, exit=True, file=sys.__stderr__)
    tracemalloc.start()
    try:
        yield
    finally:
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        faulthandler.cancel_dump_traceback_later()
    assert peak < MOST_BYTES


def fuzz(valid, use, seed, mutate=mutated_bytes):
    """Call `use(path)` on mutants of the file `valid`, and return the lines that refused some."""
    data, rng, refusals = Path(valid).read_bytes(), random.Random(seed), []
    path = Path(valid).with_stem("mutant")
    use(Path(valid))  # it must pass, and what it imports is not counted below
    for _ in range(N_MUTANTS):
        path.write_bytes(mutate(data, rng))
        with capped():
            try:
                use(path)
            except sepkit.SepkitError as error:
                assert len(str(error).splitlines()) == 1
                refusals.append(str(error))
    assert len(refusals) < N_MUTANTS, "no mutant got past the first checks"
    return refusals
