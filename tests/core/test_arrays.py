import ctypes

import numpy as np

from edged.core.arrays import weighted_sums

SIGNALLING_NAN = 0x7FA00000


class Litter(ctypes.Structure):
    _fields_ = (("words", ctypes.c_uint32 * 16384),)


def test_weighted_sums_of_five_columns_raise_no_flag_whatever_lies_on_the_stack():
    """With `@` in its place, this fails on a processor with AVX-512."""
    litter, harmless = Litter(), ctypes.CDLL(None).getpid
    litter.words[:] = [SIGNALLING_NAN] * len(litter.words)
    harmless.argtypes = [Litter]  # an argument that is passed by value is copied to the stack
    for count in range(1, 40):
        rows, weights = np.ones((count, 5), np.float32), np.arange(5, dtype=np.float32)
        with np.errstate(invalid="raise"):
            harmless(litter)
            assert weighted_sums(rows, weights).tolist() == [10] * count
