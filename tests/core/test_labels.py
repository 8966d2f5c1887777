import pytest

from ldaspark import DataWarning
from ldaspark.core.labels import warn_of_lookalikes


@pytest.mark.parametrize("twin", ["CAFÉ", " café", "cafe\u0301", "\uff43afé"])
def test_classes_that_look_alike_get_a_warning(twin):
    with pytest.warns(DataWarning, match="kept apart: 'café'"):
        warn_of_lookalikes(["café", "tea", twin])
