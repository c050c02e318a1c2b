"""Chooses the column that counts people. A column that only may is never used, and never passed over in silence."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

from uav_placement.files.geodata.people.columns import Column, called, not_a_column, unused_advice
from uav_placement.files.geodata.people.count_names import (
    COMMONEST,
    SEXES,
    Meaning,
    hints_at_a_count,
    is_people_tag,
    meaning_of,
    outright_rank,
    terms,
)
from uav_placement.files.geodata.people.counts.count_values import Sample, sample_of
from uav_placement.files.geodata.people.tables.table import Table
from uav_placement.files.geodata.people.wording import as_yaml, listing
from uav_placement.files.text import note
from uav_placement.model.errors import InputError

_WHOLE = (Meaning.PEOPLE, Meaning.GROUP)
_LESS_THAN_WHOLE = (Meaning.PART, Meaning.HOUSEHOLDS)
_MOST_NAMED = 3


@dataclass(frozen=True)
class Candidate:
    column: Column
    tag: str
    meaning: Meaning
    sample: Sample

    @property
    def is_named_count(self) -> bool:
        """A column "refugee" may only say who is one, but "pop" means what it says."""
        return self.meaning in _WHOLE and (self.has_commonest_word or not self.sample.is_flag_or_numbering)

    @property
    def has_commonest_word(self) -> bool:
        return not COMMONEST.isdisjoint(terms(self.column.name))

    @property
    def is_likely(self) -> bool:
        """Too likely a head count to go on without an answer."""
        if self.meaning is Meaning.UNLIKELY or not self.sample.reaches_a_crowd:
            return False
        return self.meaning is not Meaning.UNKNOWN or not self.sample.is_narrow


@dataclass(frozen=True)
class HeadCount:
    columns: list[Column]  # that add up to it; with none, a row is one person
    doubts: list[Candidate] = field(default_factory=list)  # the largest first

    @property
    def name(self) -> str:
        return " + ".join(column.name for column in self.columns)


def find_head_count(table: Table, wanted: str | int | bool | None, used: Collection[int]) -> HeadCount:
    """`wanted` is users.columns.weight. `used` are the columns that have other roles."""
    if wanted is False:
        return HeadCount([])
    if wanted is not None:
        return HeadCount(_named(table, str(wanted)))
    free = [index for index in range(len(table.header)) if index not in used]
    candidates = sorted(_candidates(table, free), key=lambda each: -each.sample.total)
    tagged = [each for each in candidates if is_people_tag(each.tag) and each.meaning in _WHOLE]
    if not tagged and (outright := _outright(table, free)):
        own = [each.sample.total for each in candidates if each.column == outright]
        larger = [each for each in candidates if each.meaning in _WHOLE and own and each.sample.total > own[0]]
        return HeadCount([outright], larger)
    chosen = _best(table, tagged or [each for each in candidates if each.is_named_count])
    others = [each for each in candidates if each is not chosen and each.sample.could_be_counts]
    if chosen is None:
        return HeadCount([], others)
    larger = [each for each in others if each.sample.total > chosen.sample.total]
    if chosen.meaning is Meaning.PEOPLE:
        return HeadCount([chosen.column], [each for each in larger if each.meaning in _WHOLE])
    if any(each.meaning in _LESS_THAN_WHOLE for each in larger):  # it cannot be everybody
        raise _question([*larger, chosen])
    rivals = [each for each in others if each.meaning in _WHOLE or (each in larger and each.is_likely)]
    return HeadCount([chosen.column], rivals)


def settle_doubts(table: Table, count: HeadCount, rows_are_single_users: bool) -> None:
    """Asks where a crowd may be taken for one person, and otherwise notes what was passed over."""
    likely = [each for each in count.doubts if each.is_likely]
    if likely and not count.columns and not rows_are_single_users:
        raise _question(likely)
    for each in count.doubts[:_MOST_NAMED]:
        note(table.path, unused_advice(each.column.name, "weight"))


def _question(doubts: Sequence[Candidate]) -> InputError:
    largest = doubts[0]
    names = listing([each.column.name for each in doubts])
    answer = as_yaml(largest.column.name)
    if largest.meaning is Meaning.PART:
        problem = (
            f"no column counts everybody, among {names}; users.columns.weight can add up those that do not overlap"
        )
        answer = as_yaml(_sum_of_parts(doubts))
    elif largest.meaning is Meaning.HOUSEHOLDS:
        problem = f"'{largest.column.name}' counts households, not people; add a column of people, or let "
        problem += "users.columns.weight count each household as one"
    else:
        problem = f"{names} could be the head count; say so in users.columns.weight"
        answer = _likeliest(doubts)
    return InputError(
        f"{problem}, as in users.columns: {{weight: {answer}}}. If each row is one person, write "
        "users.columns: {weight: false}"
    )


def _likeliest(doubts: Sequence[Candidate]) -> str:
    """Advice gets pasted, and the largest numbers of a survey are often its serial numbers."""
    names = [each.column.name for each in doubts if each.meaning not in _LESS_THAN_WHOLE]
    hinted = list(filter(hints_at_a_count, names)) or names
    return as_yaml(hinted[0]) if len(hinted) == 1 else "NAME"


def _named(table: Table, wanted: str) -> list[Column]:
    is_sum = " + " in wanted and wanted not in table.header
    columns = []
    for name in wanted.split(" + ") if is_sum else [wanted]:
        found = called(table.header, name.strip()) or called(table.tags, name.strip())
        if not found:
            raise not_a_column("weight", name, table.header)
        if len(found) > 1:
            raise InputError(f"users.columns.weight: {len(found)} columns are called '{name}'; rename all but one")
        columns.append(table.column(found[0]))
    return columns


def _candidates(table: Table, free: Sequence[int]) -> list[Candidate]:
    candidates = []
    for index in free:
        column, tag = table.column(index), table.tags[index]
        meaning = meaning_of(column.name, tag)
        if meaning is not Meaning.OTHER and (sample := sample_of(table.cells(column))):
            candidates.append(Candidate(column, tag, meaning, sample))
    return candidates


def _outright(table: Table, free: Sequence[int]) -> Column | None:
    untagged = [index for index in free if not is_people_tag(table.tags[index])]
    ranks = {index: rank for index in untagged if (rank := outright_rank(table.header[index])) is not None}
    best = [table.column(index) for index, rank in ranks.items() if rank == min(ranks.values())]
    if len(best) > 1:
        raise _rivalry(best)
    return best[0] if best else None


def _best(table: Table, whole: list[Candidate]) -> Candidate | None:
    filled = [each for each in whole if len(each.sample.numbers) or each.sample.has_formulas] or whole
    plain = [each for each in filled if each.meaning is Meaning.PEOPLE]
    commonest = [each for each in plain if each.has_commonest_word]
    best = commonest or plain or filled
    if any(table.cells(each.column) != table.cells(best[0].column) for each in best[1:]):
        raise _rivalry([each.column for each in best])
    return best[0] if best else None


def _rivalry(columns: Sequence[Column]) -> InputError:
    names = [column.name for column in columns]
    addends = names if len(names) <= _MOST_NAMED else ["ONE", "OTHER"]
    return InputError(
        f"{listing(names)} could each be the weight; say which in users.columns.weight, as in "
        f"users.columns: {{weight: {as_yaml(names[0])}}}. If they count different people, add them up: "
        f"users.columns: {{weight: {as_yaml(' + '.join(addends))}}}"
    )


def _sum_of_parts(doubts: Sequence[Candidate]) -> str:
    """Parts that surely make the whole, or else a pattern to fill in."""
    parts = sorted((each for each in doubts if each.meaning is Meaning.PART), key=lambda each: each.column.index)
    sexes = [each for each in parts if SEXES & set(terms(each.tag or each.column.name))]
    pairs = [pair for pair in (sexes, parts) if len(pair) == 2]
    return " + ".join(each.column.name for each in pairs[0]) if pairs else "ONE + OTHER"
