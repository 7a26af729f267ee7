"""The base station: it puts the surveys together, and seeds the best member of each community."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import cast

from d2demu.agents import on
from d2demu.agents.coordination import DECIMALS, Budget, Leader, Reliable, highest
from d2demu.agents.protocols.shapley.formulas import radius_hops
from d2demu.agents.protocols.shapley.messages import (
    Arcs,
    Community,
    Cover,
    Graph,
    Overview,
    Scores,
    Seed,
    Survey,
    SurveyInBytes,
    Want,
    Wave,
)
from d2demu.agents.protocols.shapley.node import ShapleyNode
from d2demu.agents.protocols.shapley.params import HYPERGRAPH_POLICIES, Choice

TURN_SLOTS = 20
"""The slots between the starts of two cascades of one file, where choices are compared."""
_RELAY_SHARE = 4
"""Where there are several communities, one cache slot in this many is left for the others' files."""


class Seeder(ShapleyNode, Leader, stable_id="Seeder"):
    """Every station hands files to the seeds in its cell. Only the leading one chooses them."""

    # An epoch costs every device a route to every other. On the campus, the default share made 11 in five minutes.
    pause_share = 1.0

    def start(self) -> None:
        self.seeds = cast(dict[tuple[str, int], int], self.durable.setdefault("seeds", {}))
        """By the label of the choice, and the community."""
        super().start()

    def reset(self) -> None:
        super().reset()
        self.surveys: dict[int, Survey] = {}
        self.overview: Overview | None = None
        self.scores: dict[int, tuple[float, ...]] = {}
        self._chosen: dict[tuple[str, int], int] | None = None
        self._told: dict[int, bool] = {}
        """Whether each seed has acknowledged."""
        self._turns: Counter[int] = Counter()

    def awaited(self) -> Iterable[int]:
        heard = self.surveys if self.overview is None else self.scores
        return [*super().awaited(), *(user for user in self.members if user not in heard)]

    def lost(self, agent: int) -> None:
        super().lost(agent)
        self._proceed()

    @on(SurveyInBytes)
    @on(Survey)
    def _take_survey(self, survey: Survey, user: int) -> None:
        self.surveys[user] = survey
        self._proceed()

    @on(Scores)
    def _take_scores(self, scores: Scores, user: int) -> None:
        self.scores[user] = scores.values
        self._proceed()

    def acknowledged(self, message: Reliable) -> None:
        super().acknowledged(message)
        if isinstance(message, Seed) and message.epoch == self.epoch:
            self._told[message.waves[0].seed] = True
            self._proceed()

    @on(Want)
    def _hand_over(self, want: Want, seed: int) -> None:
        self.push(seed, want.file)

    def _proceed(self) -> None:
        if self.phase != "running":
            return
        if self.overview is None and self.heard_from_all(self.surveys):
            self.surveys = dict(sorted(self.surveys.items()))
            self.overview = self._put_together()
            for source, target, w_i, w_c in self.overview.line_graphs:
                self.record("line_graph", epoch=self.epoch, source=source, target=target, w_i=w_i, w_c=w_c)
            self.tell(self.surveys, self.overview)
        if self.overview is not None and self.heard_from_all(self.scores):
            self._seed(self.overview)

    # The overview

    def _put_together(self) -> Overview:
        surveys, choices = self.surveys, self.params.choices
        diameter = max((len(survey.rings) - 1 for survey in surveys.values()), default=0)
        covers = [
            Cover(
                hops,
                tuple(sum(size for size, _ in survey.rings[: hops + 1]) for survey in surveys.values()),
                tuple(sum(mates for _, mates in survey.rings[: hops + 1]) for survey in surveys.values()),
            )
            for hops in sorted({radius_hops(choice.radius, diameter) + 1 for choice in choices})
        ]
        members: dict[int, list[int]] = {}
        for user, survey in surveys.items():
            members.setdefault(survey.community, []).append(user)
        lines: dict[tuple[int, int], tuple[float, int]] = {}
        for survey in surveys.values():
            for other, weight, count in survey.crossings:
                if other in members:
                    w_i, w_c = lines.get((survey.community, other), (0.0, 0))
                    lines[survey.community, other] = w_i + weight, w_c + count
        overall = self._wishes(surveys)
        return Overview(
            tuple(surveys),
            diameter,
            tuple(covers),
            tuple(
                Community(name, len(users), self._files(users, overall, len(members)), self._social_graph(users))
                for name, users in sorted(members.items())
            ),
            tuple((*pair, *weights) for pair, weights in sorted(lines.items())),
            _graph({user: survey.influence for user, survey in surveys.items() if self._prints("sv")}),
        )

    def _prints(self, *policies: str) -> bool:
        return any(choice.reading == "printed" and choice.policy in policies for choice in self.params.choices)

    def _social_graph(self, users: Sequence[int]) -> Graph:
        if not self._prints(*HYPERGRAPH_POLICIES):
            return Graph((), ())
        if any(survey.ties for survey in self.surveys.values()):
            return _graph({user: self.surveys[user].ties for user in users})
        return _graph({user: tuple((mate, 1.0) for mate in users if mate != user) for user in users})

    def _wishes(self, users: Iterable[int]) -> dict[int, float]:
        counts: dict[int, float] = {}
        for user in users:
            for file, count in self.surveys[user].wishes:
                counts[file] = counts.get(file, 0.0) + count
        return counts

    def _files(self, users: Sequence[int], overall: Mapping[int, float], communities: int) -> tuple[int, ...]:
        """Return what these users ask for most. Ties go by everyone's requests, and never by the files' ids."""
        holders = [survey for user in users if (survey := self.surveys[user]).capacity]
        library = self.library if any(isinstance(survey, SurveyInBytes) for survey in holders) else None
        whole = budget = Budget(min((survey.capacity for survey in holders), default=0), library)
        if communities > 1 and budget.files > 1:
            budget = Budget(budget.capacity - max(1, budget.files // _RELAY_SHARE) * budget.typical_room, library)
        counts = self._wishes(users)
        ranked = sorted(counts, key=lambda file: (-round(counts[file], DECIMALS), -round(overall[file], DECIMALS)))
        if self.params.files:
            return tuple(ranked[: self.params.files])
        return tuple(budget.fill(ranked) or whole.fill(ranked)[:1])

    # The seeds

    def _seed(self, overview: Overview) -> None:
        """Tell the seeds, replace any that stays silent by the runner-up, and finish once all have answered."""
        if self._chosen is None or any(seed in self.gone for seed in self._chosen.values()):
            self._chosen = {}
            for place, choice in enumerate(self.params.choices):
                for community in overview.communities:
                    seed = self._best(place, choice, community.name)
                    if seed is not None:
                        self._chosen[choice.label, community.name] = seed
                        self._sow(community, seed)
        if all(self._told.get(seed, True) for seed in self._chosen.values()):
            self.seeds.update(self._chosen)
            files = {community.name: community.files for community in overview.communities}
            for (label, name), seed in self._chosen.items():
                self.record("seeded", epoch=self.epoch, choice=label, community=name, seed=seed, files=files[name])
            self.finish_epoch()

    def _best(self, place: int, choice: Choice, community: int) -> int | None:
        scores = {
            user: values[place]
            for user, values in self.scores.items()
            if self.surveys[user].community == community and self.surveys[user].capacity and user not in self.gone
        }
        kept = self.seeds.get((choice.label, community))
        return kept if choice.seeds == "kept" and kept in scores else next(iter(highest(scores, 1)), None)

    def _sow(self, community: Community, seed: int) -> None:
        # Choices that agree on a seed share its cascade.
        if community.files and seed not in self._told:
            turn = self._turns[community.name] if self.params.compare else 0
            self._turns[community.name] += 1
            start_s = self.now + turn * TURN_SLOTS * self.params.slot
            self._told[seed] = False
            self.tell(seed, Seed(tuple(Wave(self.epoch, community.name, f, seed, start_s) for f in community.files)))


def _graph(arcs: Mapping[int, Arcs]) -> Graph:
    """Return the graph on these nodes, without the arcs that leave them."""
    return Graph(tuple(arcs), tuple(tuple(arc for arc in own if arc[0] in arcs) for own in arcs.values()))
