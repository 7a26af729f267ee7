import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import TypeAdapter, ValidationError
from scipy import stats

from d2demu.world.errors import InputError
from d2demu.world.radio import AnyChannel, Basics, DiscChannel, Shannon, formulas
from d2demu.world.radio.shannon import SLOWEST_BPS

BASICS = Basics(range_m=25, rate_bps=2e7, cellular_rate_bps=5e6, power_w=1, station_power_w=25)

# The worked case of docs/radio.md: devices A to F, then the station.
POSITIONS = np.array([[x, 0.0] for x in (0, 10, 30, 40, 60, 210, 110)])
IS_STATION = np.arange(7) == 6
SENDERS, RECEIVERS = np.array([0, 2, 6, 6]), np.array([1, 3, 4, 5])


def worked(**keys):
    return Shannon(**{"bandwidth": "1MHz", "exponent": 2, "loss_at_1m": 0, "noise": "2.5mW"} | keys).start(1, BASICS)


def rates(propagation, senders=SENDERS, receivers=RECEIVERS, positions=POSITIONS, time_us=0):
    return propagation.rates_bps(np.array(senders, int), np.array(receivers, int), IS_STATION, positions, time_us)


def test_the_disc_gives_fixed_rates_without_positions():
    assert rates(DiscChannel().start(1, BASICS), [0, 6, 1], [1, 4, 6], None).tolist() == [2e7, 5e6, 5e6]


@pytest.mark.parametrize(
    ("interference", "sinr", "mbps"),
    [
        ("none", [4, 4, 4, 1], [2.322, 2.322, 2.322, 1]),
        ("separate", [2, 16 / 5, 4, 1], [1.585, 2.070, 2.322, 1]),
        ("shared", [4 / 3, 784 / 645, 18 / 7, 3969 / 4054], [1.222, 1.148, 1.837, 0.985]),
    ],
)
def test_sinr_and_rates_match_the_worked_case(interference, sinr, mbps):
    propagation = worked(interference=interference)
    assert propagation.sinr(SENDERS, RECEIVERS, IS_STATION, POSITIONS, 0) == pytest.approx(sinr, rel=1e-12)
    assert rates(propagation) / 1e6 == pytest.approx(mbps, abs=5e-4)


def test_a_station_that_shares_its_band_divides_its_rates_among_its_transfers():
    ratio = rates(worked(interference="shared", station_shares_band=True)) / rates(worked(interference="shared"))
    assert ratio.tolist() == [1, 1, 0.5, 0.5]


def test_a_relay_does_not_jam_itself_and_half_duplex_halves_both_its_transfers():
    # A to B and B to C. B hears only noise; C has 1/400 W over noise and A's 1/900 W.
    full = 1e6 * np.log2([5, 1 + 9 / 13, 5])
    transfers = [0, 1, 6], [1, 2, 4]
    assert rates(worked(interference="separate"), *transfers) == pytest.approx(full)
    assert rates(worked(interference="separate", duplex="half"), *transfers) == pytest.approx(full * [0.5, 0.5, 1])


def test_half_duplex_spares_a_device_that_sends_and_receives_in_separate_bands():
    transfers = [6, 0], [0, 1]
    assert rates(worked(interference="separate", duplex="half"), *transfers) == pytest.approx(
        rates(worked(), *transfers)
    )


def test_uplinks_to_one_station_do_not_hear_each_other():
    assert rates(worked(interference="shared"), [4, 5], [6, 6]) == pytest.approx(rates(worked(), [4, 5], [6, 6]))


def test_an_absent_sender_is_silent_and_its_transfer_has_the_slowest_rate():
    positions = POSITIONS.copy()
    positions[2] = np.nan
    assert rates(worked(interference="shared"), [0, 2], [1, 3], positions) == pytest.approx(
        [1e6 * math.log2(5), SLOWEST_BPS]
    )


def test_no_transfers_have_no_rates():
    assert len(rates(worked(interference="shared", duplex="half", station_shares_band=True), [], [])) == 0


@pytest.mark.parametrize("interference", ["separate", "shared"])
def test_many_faded_transfers_agree_with_a_plain_loop(interference):
    rng = np.random.default_rng(3)
    positions, is_station = rng.uniform(0, 900, (900, 2)), np.arange(900) < 3
    senders = np.concatenate([rng.integers(0, 3, 20), np.arange(3, 303)])
    receivers = rng.integers(303, 900, 320)
    channel = Shannon(
        cellular_exponent=3.5, noise_figure="7dB", snr_gap=3, fading="rayleigh", interference=interference
    )
    propagation = channel.start(5, BASICS)

    def heard_w(s, r):
        fade = formulas.rayleigh_gain(propagation._key, s, r)[0]
        return fade * (25 if s < 3 else 1) * max(1, math.dist(*positions[[s, r]])) ** -(3.5 if s < 3 else 3) / 10**3.846

    found = propagation.rates_bps(senders, receivers, is_station, positions, 0)
    for k in range(3, 320, 16):
        s, r = senders[k], receivers[k]
        others = [o for o in set(senders.tolist()) - {s} if interference == "shared" or (o < 3) == (s < 3)]
        sinr = heard_w(s, r) / (5e6 * 10**-19.7 + sum(heard_w(o, r) for o in others))
        assert found[k] == pytest.approx(5e6 * math.log2(1 + sinr / 10**0.3), rel=1e-7)


@given(st.integers(0, 1000), st.sampled_from([1, 2, 2.5, 4]))
def test_uncoupled_rates_are_the_same_bits_alone_and_in_company(seed, exponent):
    rng = np.random.default_rng(seed)
    positions, senders = rng.uniform(0, 99, (7, 2)), rng.integers(0, 7, 19)
    receivers = (senders + 1) % 7
    propagation = worked(exponent=exponent, fading="rayleigh", cellular_bandwidth="2MHz")
    alone = [rates(propagation, [s], [r], positions)[0] for s, r in zip(senders, receivers, strict=True)]
    assert rates(propagation, senders, receivers, positions).tolist() == alone


def test_a_separate_cellular_band_has_its_own_width_and_noise():
    channel = Shannon(bandwidth=1e6, cellular_bandwidth=4e6, exponent=2, loss_at_1m=0, noise_density="-60dBm/Hz")
    assert rates(channel.start(1, BASICS), [0, 6], [1, 4]) == pytest.approx([1e6 * math.log2(11), 4e6 * math.log2(3.5)])


def test_fading_is_exponential_symmetric_and_independent_between_pairs_and_blocks():
    a, b = np.triu_indices(300, 1)
    gain = formulas.rayleigh_gain(7, a, b)
    assert stats.kstest(gain, "expon").pvalue > 0.01
    assert np.array_equal(gain, formulas.rayleigh_gain(7, b, a))
    assert abs(np.corrcoef(gain, formulas.rayleigh_gain(7, a, b, 1))[0, 1]) < 0.02
    assert abs(np.corrcoef(gain[1:], gain[:-1])[0, 1]) < 0.02


def test_fading_is_redrawn_only_at_multiples_of_the_coherence_time():
    fixed, blocks = worked(fading="rayleigh"), worked(fading="rayleigh", coherence="2s")
    assert (fixed.varies, blocks.varies) == (False, True)
    assert np.array_equal(rates(fixed), rates(fixed, time_us=10**12))
    assert np.array_equal(rates(blocks), rates(blocks, time_us=1_999_999))
    assert np.all(rates(blocks) != rates(blocks, time_us=2_000_000))


def soorki(**keys):
    table = {"bandwidth": "15kHz", "exponent": 2.5, "noise_density": -170, "bit_error_rate": 1e-7}
    channel = Shannon(**table | {"least_rate": "100kbit/s", "ignore_range": True} | keys)
    return channel.start(1, Basics(25, 1, 1, 1e-3, 1))


def test_a_least_rate_gives_the_threshold_and_range_of_the_link_budget():
    assert 10 * math.log10(formulas.least_sinr(1e5, 15e3, formulas.qam_gap(1e-7))) == pytest.approx(29.88, abs=0.005)
    assert soorki().reach_m == pytest.approx(249, abs=0.5)
    assert soorki(ignore_range=False).reach_m == 25


@pytest.mark.parametrize("distance_m", [100, 249, 450])
def test_faded_links_follow_the_outage_probability(distance_m):
    a, b = np.triu_indices(300, 1)
    share = soorki(fading="rayleigh").linked(a, b, np.full(len(a), distance_m), 0).mean()
    assert share == pytest.approx(math.exp(-((distance_m / soorki().reach_m) ** 2.5)), abs=0.008)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"noise": 1e-10, "noise_figure": 7}, "total noise"),
        ({"snr_gap": 3, "bit_error_rate": 1e-6}, "only one"),
        ({"coherence": "1s"}, "no fading"),
        ({"interference": "shared", "cellular_bandwidth": "1MHz"}, "one width"),
        ({"ignore_range": True}, "least_rate"),
        ({"duplex": "half"}, "own channel"),
        ({"noise_figure": "7dBm"}, "not a number of dB"),
        ({"noise_density": 4e-21}, "less than 0"),
    ],
)
def test_contradictory_settings_are_refused(keys, message):
    with pytest.raises(ValidationError, match=message):
        TypeAdapter(AnyChannel).validate_python({"model": "shannon", **keys})


@pytest.mark.parametrize("least_rate", ["1Mbit/s", "1000Gbit/s"])
def test_a_least_rate_that_nobody_can_reach_is_refused(least_rate):
    with pytest.raises(InputError, match="however close"):
        soorki(least_rate=least_rate)


def test_a_channel_survives_being_saved():
    adapter = TypeAdapter(AnyChannel)
    channel = adapter.validate_python({"model": "shannon", "noise_figure": "7dB", "interference": "shared"})
    assert adapter.validate_python(adapter.dump_python(channel, mode="json")) == channel
    assert channel.coupled
    assert Shannon(station_shares_band=True).coupled
    assert not Shannon(fading="rayleigh").coupled
