"""The table of demand models, and the one model that is made of others."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated, Final, Self

from pydantic import BeforeValidator, Field, model_validator

from d2demu.world.demand.drawn import Drawn
from d2demu.world.demand.laws import Audience, Blend, Law
from d2demu.world.demand.preferences import Preferences
from d2demu.world.demand.ranked import CommunityFile, Tastes, Zipf
from d2demu.world.demand.requests import Demand
from d2demu.world.demand.script import Script
from d2demu.world.demand.shot_noise import ShotNoise
from d2demu.world.demand.social_groups import SocialGroupDemand
from d2demu.world.parts import Part, chosen, refuse
from d2demu.world.units import Share

DEMAND_MODELS: Final[dict[str, type[Part]]] = {
    "zipf": Zipf,
    "tastes": Tastes,
    "community_file": CommunityFile,
    "shot_noise": ShotNoise,
    "script": Script,
    "flocks": SocialGroupDemand,
    "preferences": Preferences,
}


def _zipf_unless_named(value: object) -> object:
    return {"model": "zipf", **value} if isinstance(value, Mapping) else value


AnyDemand = Annotated[Demand, chosen(Demand, "demand model", DEMAND_MODELS), BeforeValidator(_zipf_unless_named)]


class Mix(Drawn):
    """Each request follows one of several named models, and is tagged with that name."""

    parts: Annotated[dict[str, AnyDemand], Field(min_length=1)]
    shares: dict[str, Share] | None = None

    @model_validator(mode="after")
    def _parts_only_choose_files(self) -> Self:
        for name, part in self.parts.items():
            if not isinstance(part, Drawn):
                raise refuse(("parts", name), "this model brings its own times, so it cannot be mixed. Use another.")
            for key, field in Drawn.model_fields.items():
                if key != "model" and getattr(part, key) != field.default:
                    raise refuse(("parts", name, field.alias or key), "this key belongs to the whole mix. Move it out.")
        return self

    @model_validator(mode="after")
    def _shares_are_whole(self) -> Self:
        if self.shares is not None:
            if self.shares.keys() != self.parts.keys():
                raise refuse("shares", f"give one share for each part: {', '.join(self.parts)}.")
            if not math.isclose(total := sum(self.shares.values()), 1, abs_tol=1e-6):
                raise refuse("shares", f"they add up to {total:g}. Make that 1, or leave them out for equal shares.")
        return self

    def law(self, audience: Audience) -> Law:
        """Return the blend of the parts' laws, or raise what one of them raises."""
        # Sorted, so that the order of a table's keys, which a saved scenario need not keep, changes no draw.
        laws = {
            name: part.law(replace(audience, part=(*audience.part, name)))
            for name, part in sorted(self.parts.items())
            if isinstance(part, Drawn)
        }
        return Blend(laws, [self.shares[name] if self.shares else 1 for name in laws])


DEMAND_MODELS["mix"] = Mix
