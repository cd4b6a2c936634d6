import pytest

from qba_physics.budget import link_budget
from qba_physics.caveats import caveats
from qba_physics.parameters import Link


def doubts(**keys):
    link = Link(**keys)
    return " ".join(caveats(link, link_budget(link)))


@pytest.mark.parametrize(
    ("keys", "warning"),
    [
        ({"wavelength_nm": 850}, "known only near 800 and 1550 nm"),
        ({"wavelength_nm": 1400}, "known only near 800 and 1550 nm"),
        ({"zenith_deg": 80}, "link.zenith_deg takes the link below 30°"),
        ({"zenith_deg": 80, "transmittance_by_elevation": ((20, 0.7),)}, "ends at 20°"),
    ],
)
def test_extinction_outside_its_range_is_doubted(keys, warning):
    assert warning in doubts(**keys)


@pytest.mark.parametrize(
    "keys",
    [
        {"zenith_deg": 60},
        {"wavelength_nm": 800},
        {"wavelength_nm": 850, "zenith_deg": 80, "zenith_transmittance": 0.9},
        {"wavelength_nm": 850, "transmittance": 0.1},
    ],
)
def test_extinction_in_its_range_or_from_the_user_is_not(keys):
    assert doubts(**keys) == ""


@pytest.mark.slow
def test_a_rate_that_a_higher_cutoff_takes_away_is_doubted():
    # At cutoff 16 and above, this link has no key.
    assert "the cutoff decides" in doubts(kgp="dmcv-homodyne", transmittance=0.01)


def test_a_rate_that_has_settled_is_not():
    assert doubts(kgp="dmcv-heterodyne", transmittance=0.01, cutoff=8) == ""
