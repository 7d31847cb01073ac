"""Everything that models learn from, by the kind of thing that it teaches."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from beatwire.train.examples.annotated import Example
from beatwire.train.examples.augment import Wave
from beatwire.train.examples.model_labels import plain_share


@dataclass(frozen=True, eq=False)
class Corpus:
    """Each item is one record's leads, the usual one first."""

    # Every beat annotated with its class.
    patients: Sequence[Sequence[Example]] = ()
    # Rhythms annotated, VF above all, but no beat classes.
    arrests: Sequence[Sequence[Example]] = ()
    # Short recordings with a verdict each.
    spot_checks: Sequence[Sequence[Example]] = ()
    # Short resting ECGs, of which only the rhythm is known.
    resting: Sequence[Sequence[Example]] = ()
    # The minutes before a bedside alarm, by its kind and whether it was true.
    alarms: Sequence[tuple[str, bool, Sequence[Example]]] = ()
    # Leads that were badly put on.
    hook_ups: Sequence[Sequence[Example]] = ()
    # Noise alone, at NOISE_HZ.
    noise: Sequence[Wave] = ()

    @cached_property
    def ordinary_hearts(self) -> list[Example]:
        """Recordings whose beats are nearly all plain, and so all known."""
        leads = [leads[0] for leads in self.spot_checks if leads[0].verdict != "af"]
        return [lead for lead in leads if plain_share(lead) > 0.85]

    @cached_property
    def bedside_hearts(self) -> list[Sequence[Example]]:
        """Records with two leads, both mostly plain."""
        pairs = (leads[:2] for *_, leads in self.alarms if len(leads) > 1)
        return [leads for leads in pairs if min(map(plain_share, leads)) > 0.5]
