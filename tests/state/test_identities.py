"""Policy versions and fingerprints are stored, so each stays as its release made it."""

import pytest

from halfcent.decoding.decoder import Decoder
from halfcent.policies.edition import V0_3
from halfcent.policies.rulebook import Rulebook
from halfcent.state.window import fingerprints
from tests.support.frozen import FROZEN, holds
from tests.support.offline import settings_of

pytestmark = pytest.mark.parametrize("frozen", FROZEN.values(), ids=[e.name for e in FROZEN])


def test_every_policy_keeps_its_version_and_its_words(frozen):
    policies = settings_of(frozen["config"]).rulebook.policies
    found = {name: [policy.version, policy.describe()] for name, policy in policies.items()}
    assert holds(found, frozen["versions"])


def test_every_transaction_keeps_its_fingerprint(frozen):
    rulebook = settings_of(frozen["config"]).rulebook
    decoder, as_released = Decoder(rulebook), Decoder(Rulebook(rulebook.terms, edition=V0_3))
    for batch in frozen["batches"]:
        for text, stored in zip(batch["inputs"], batch["fingerprints"], strict=True):
            if stored:
                read = decoder.decode(text.encode(), [])
                if (
                    read.refund_of and read.policy is None
                ):  # only a refundable policy used to read that
                    read = as_released.decode(text.encode(), [])
                (identity,), (content,) = fingerprints([read])
                assert (identity + content).hex() == stored, text
