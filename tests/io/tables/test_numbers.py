import pytest

import secrjax as sj


def test_a_point_among_decimal_commas_marks_thousands(write):
    with pytest.warns(sj.DataWarning, match=r'line 3: "1\.200"'):
        assert sj.read_traps(write("traps.csv", "Trap;x;y\nA;500,5;0\nB;1.200;0\n")).xy[:, 0].tolist() == [
            500.5,
            1200,
        ]
