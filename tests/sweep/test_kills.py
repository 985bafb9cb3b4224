"""A few rounds of the kills benchmark, whose every check is an assertion."""

import pytest

from benchmarks import kills

pytestmark = pytest.mark.slow


@pytest.fixture(params=["folder", "S3"])
def place(request):
    return request.getfixturevalue("proxy") if request.param == "S3" else None


def test_no_stored_cell_is_lost_or_wrong_after_kills_of_any_part(place):
    with kills.playing(0, place, strikes=10) as played:
        played.fresh(6)
    assert played.kills.total() >= 2


def test_no_stored_cell_is_lost_or_wrong_after_kills_in_a_migration(place):
    with kills.playing(1, place) as played:
        played.migration(2)
    assert played.kills["writer, migrating"]
