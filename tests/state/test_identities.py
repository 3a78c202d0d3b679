"""Policy versions and fingerprints are stored, so each stays as its release made it."""

import pytest

from halfcent.decoding.decoder import Decoder
from halfcent.state.window import fingerprints
from tests.support.frozen import FROZEN, holds
from tests.support.offline import settings_of

pytestmark = pytest.mark.parametrize("frozen", FROZEN.values(), ids=[e.name for e in FROZEN])


def test_every_policy_keeps_its_version_and_its_words(frozen):
    policies = settings_of(frozen["config"]).rulebook.policies
    found = {name: [policy.version, policy.describe()] for name, policy in policies.items()}
    assert holds(found, frozen["versions"])


def test_every_transaction_keeps_its_fingerprint(frozen):
    decoder = Decoder(settings_of(frozen["config"]).rulebook)
    for batch in frozen["batches"]:
        for text, stored in zip(batch["inputs"], batch["fingerprints"], strict=True):
            if stored:
                (identity,), (content,) = fingerprints([decoder.decode(text.encode(), [])])
                assert (identity + content).hex() == stored, text
