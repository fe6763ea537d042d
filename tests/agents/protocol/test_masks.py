import numpy as np
import pytest
from scipy.sparse.csgraph import connected_components
from scipy.stats import chisquare

from agents.protocol.masks import Masker, exchange_key, mask_partners, unmask_sum

SCOPE = bytes(32)


def maskers(members, scope=SCOPE):
    secrets = [bytes([seat + 1]) * 32 for seat in range(members)]
    keys = [exchange_key(secret) for secret in secrets]
    return [Masker(secret, seat, keys, scope) for seat, secret in enumerate(secrets)]


def words(message):
    return np.frombuffer(message, "<u8")


def assert_uniform(message):
    """Each of a word's eight bytes takes all 256 values equally often, as far as chance allows."""
    for column in np.frombuffer(message, np.uint8).reshape(-1, 8).T:
        assert chisquare(np.bincount(column, minlength=256)).pvalue > 1e-5


@pytest.mark.parametrize("members", [1, 2, 3, 8, 9, 50])
def test_the_masks_cancel_exactly(members):
    # Multiples of 2^-20 add up without rounding, so the sum is known to the last bit.
    offers = np.random.default_rng(members).integers(-(2**25), 2**25, (members, 40)) / 2**20

    sent = [masker.mask(offer, 7) for masker, offer in zip(maskers(members), offers, strict=True)]

    assert unmask_sum(sent).tolist() == offers.sum(axis=0).tolist()


@pytest.mark.parametrize("offer", [np.zeros(8192), np.full(8192, -3.5), np.linspace(-1, 1, 8192)])
def test_one_message_is_uniform_whatever_the_offer(offer):
    assert_uniform(maskers(5)[2].mask(offer, 0))


def test_one_message_is_uncorrelated_with_the_offer_in_it():
    offer = np.random.default_rng(0).uniform(-1000, 1000, 40_000)

    read = unmask_sum([maskers(5)[0].mask(offer, 0)])

    assert abs(np.corrcoef(offer, read)[0, 1]) < 4 / np.sqrt(offer.size)


def test_masks_are_new_in_every_round_and_attempt():
    offer, masker = np.ones(8192), maskers(4)[0]
    first = words(masker.mask(offer, 0))

    for other in (masker.mask(offer, 1), masker.mask(offer, 256), maskers(4, b"\1" * 32)[0].mask(offer, 0)):
        assert_uniform((first - words(other)).tobytes())
        assert not np.intersect1d(first, words(other)).size, "one stream is a shifted copy of another"


def test_a_sum_that_lacks_one_member_is_still_masked():
    sent = [words(masker.mask(np.zeros(8192), 3)) for masker in maskers(20)]

    assert_uniform(np.sum(sent[1:], axis=0, dtype="<u8").tobytes())


@pytest.mark.parametrize("members", [2, 3, 16, 17, 100, 1000])
def test_partners_are_mutual_and_logarithmic_in_number(members):
    partners = [mask_partners(seat, members) for seat in range(members)]

    assert all(
        seat in partners[other] and other != seat for seat in range(members) for other in partners[seat]
    )
    assert {len(listed) for listed in partners} == {min(2 * int(np.ceil(np.log2(members))), members - 1)}


def test_members_who_collude_cannot_split_the_others_into_two_sums():
    members, rng = 40, np.random.default_rng(0)
    joined = np.array([np.isin(range(members), mask_partners(seat, members)) for seat in range(members)])
    fewer_than_partners = joined[0].sum() - 1
    # Two blocks of neighbours are the way to cut a ring.
    for _ in range(200):
        cut, start = rng.integers(fewer_than_partners + 1), rng.integers(members)
        honest = np.ones(members, dtype=bool)
        honest[:cut] = honest[(start + np.arange(fewer_than_partners - cut)) % members] = False
        assert connected_components(joined[honest][:, honest])[0] == 1
