import pickle

import numpy as np
import pytest

from jobs.pool.shipping import Compact


@pytest.mark.parametrize("rows", [1, 500])
def test_a_batch_arrives_whole_but_travels_without_its_constant_columns(rows):
    matrix = np.tile([np.nan, np.inf, *range(70)], (rows, 1))
    matrix[:, [3, 9]] = np.random.default_rng(0).random((rows, 2))
    matrix[1:2, 0] = 4.0
    sent = pickle.dumps(Compact(matrix))
    np.testing.assert_array_equal(pickle.loads(sent), matrix, strict=True)
    assert len(sent) < 1000 + 3 * 8 * rows
