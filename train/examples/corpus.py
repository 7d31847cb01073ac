"""Everything that models learn from, by the kind of thing that it teaches."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

from scipy.signal import resample_poly

from beatwire.train.examples.annotated import YES, Example
from beatwire.train.examples.augment import NOISE_HZ, Wave, levelled
from beatwire.train.examples.model_labels import plain_share
from beatwire.train.scoring.ptbxl import Statement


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
    # Electrode motion alone, as tapes that loop.
    motion: Sequence[Wave] = ()
    # Ten seconds in many leads, with model-labelled beats, by what was stated of them.
    clinic: Sequence[tuple[Statement, Sequence[Example]]] = ()

    @cached_property
    def patient_leads(self) -> list[Example]:
        return [lead for leads in self.patients for lead in leads]

    def clinic_leads(self, chosen: Callable[[Statement], object]) -> list[Example]:
        """A wearable's lead is most like I or II, so those come twice."""
        return [
            lead for told, leads in self.clinic if chosen(told) for lead in (*leads[:2], *leads)
        ]

    @cached_property
    def ordinary_hearts(self) -> list[Example]:
        """Recordings whose beats are nearly all plain, and so all known."""
        leads = [leads[0] for leads in self.spot_checks if leads[0].verdict != "af"]
        return [lead for lead in leads if plain_share(lead) > 0.85]

    @cached_property
    def fibrillation(self) -> list[Wave]:
        """The first half minute of each longer episode of VF, at NOISE_HZ."""
        waves = []
        for lead in (lead for leads in self.arrests for lead in leads):
            for kind, says, start, stop in lead.marks:
                if (kind, says) == ("vf", YES) and stop - start > 8 * lead.fs:
                    wave = levelled(lead)[start:stop][: round(30 * lead.fs)]
                    waves.append(resample_poly(wave, NOISE_HZ, round(lead.fs)))
        return waves

    @cached_property
    def bedside_hearts(self) -> list[Sequence[Example]]:
        """Records with two leads, both mostly plain."""
        pairs = (leads[:2] for *_, leads in self.alarms if len(leads) > 1)
        return [leads for leads in pairs if min(map(plain_share, leads)) > 0.5]
