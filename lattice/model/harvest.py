"""Harvest: the forms that an entry of [harvest] may take, and what each means.

Every form comes down to a quota and an effort, which is all that engines and closures see. A rule that resets them
from the stock or the time needs no new form: it is a line under [varying].
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from lattice.core.errors import ModelError, suggest
from lattice.model.rules import Rate, build_rate

# Each form's keys, with their defaults. It must be given its first.
_FORMS: tuple[dict[str, str], ...] = ({"quota": "", "max_effort": "1"}, {"effort": ""})
HARVEST_KEYS = tuple(key for form in _FORMS for key in form)


@dataclass(frozen=True)
class Harvest:
    """The catching of the species in `state`, by the law in `harvest_law`. Without a quota the effort is constant."""

    state: int
    quota: Rate | None
    effort: Rate


def build_harvest(
    name: str, entry: Mapping[str, str], species: Sequence[str], parameters: Mapping[str, float]
) -> Harvest:
    """The harvest that `entry` of the [harvest] table declares."""
    if name not in species:
        raise ModelError(f"harvest.{name} names an unknown species; {suggest(name, species)}")
    form = _form_of(entry)
    if not form or not all((form | dict(entry)).values()):
        raise ModelError(f"harvest.{name} has {' and '.join(entry)}; give quota (with max_effort) or effort")
    rates = {key: build_rate(f"harvest.{name}.{key}", text, parameters) for key, text in {**form, **entry}.items()}
    return Harvest(species.index(name) + 1, rates.get("quota"), rates.get("effort") or rates["max_effort"])


def inherit_harvest(inherited: Mapping[str, str], entry: Mapping[str, str]) -> dict[str, str]:
    """`entry`, with what it leaves unsaid of an `inherited` entry of the same form."""
    return {**inherited, **entry} if _form_of(inherited) == _form_of(entry) else dict(entry)


def _form_of(entry: Mapping[str, str]) -> dict[str, str] | None:
    return next((form for form in _FORMS if entry.keys() <= form.keys()), None)
