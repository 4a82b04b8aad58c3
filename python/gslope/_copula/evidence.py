"""The evidence of a table: from draws of its tied values, or from their scores if those fail."""

from contextlib import suppress

from .._evidence.sources import BreakdownError
from .._evidence.weighing import Evidence, weigh_evidence
from .._input.prior import Prior
from .._options import Options
from .sampling import Sampled


def evidence_of(sampled: Sampled, prior: Prior, options: Options) -> tuple[Sampled, Evidence]:
    """No latent law fits some ties, such as those of indicators that exclude each other."""
    names = sampled.table.names
    if sampled.without_draws is not None:
        with suppress(BreakdownError):
            return sampled, weigh_evidence(sampled.sample, prior, options, names, must_settle=True)
        sampled = sampled.without_draws()
    return sampled, weigh_evidence(sampled.sample, prior, options, names)
