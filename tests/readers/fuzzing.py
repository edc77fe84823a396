"""Seeded damage to a file, which must end in a result or a clear error."""

import os
import random
import tracemalloc

from test_network_files import mutated, shuffled

from stdroute import InputError


def fuzz(path, read):
    """STDROUTE_FUZZ_CASES raises the number of cases."""
    original, chance, refused = path.read_bytes(), random.Random(path.name), 0
    read()
    tracemalloc.start()
    try:
        for case in range(int(os.environ.get("STDROUTE_FUZZ_CASES", 40))):
            path.write_bytes((mutated if case % 4 else shuffled)(original, chance))
            try:
                read()
            except InputError as error:
                refused += 1
                assert str(path.parent) in str(error)
        assert refused and tracemalloc.get_traced_memory()[1] < 200e6
    finally:
        tracemalloc.stop()
