import campaign
import pytest


@pytest.mark.parametrize("name", campaign.LINKS)
def test_every_unflagged_row_is_what_was_sent(name):
    patterns = campaign.PATTERNS[: 3 if "small" in name else 2]
    for case, counts, places in campaign.trials(name, seeds=[0], patterns=patterns):
        assert not counts["wrong"], (case, places)
        assert counts["frames"] + counts["dropped"] >= counts["sent"] // 2, (case, places)
    campaign.link_named.cache_clear()
