"""From a record to a model of each family, with progress on the way and warnings at the end."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from nsvb_sklearn._data.exceptions import DataWarning
from nsvb_sklearn._data.knowledge import Knowledge, read_knowledge
from nsvb_sklearn._data.record import Record
from nsvb_sklearn._data.settings import SearchSettings
from nsvb_sklearn._diagnostics.adequacy import findings
from nsvb_sklearn._diagnostics.contradictions import contradictions
from nsvb_sklearn._diagnostics.faults import Suspects, without_repeats
from nsvb_sklearn._estimation.predictor import WeightEstimate
from nsvb_sklearn._models.model import Model, Signals
from nsvb_sklearn._models.support import Finding, Support
from nsvb_sklearn._search.constraints import Constraints
from nsvb_sklearn._search.data import EstimationData
from nsvb_sklearn._search.progress import show_progress
from nsvb_sklearn._selection.assembly import ModelParts, assemble
from nsvb_sklearn._selection.candidates import ValidatedPath
from nsvb_sklearn._selection.comparison import Candidate, choose, clearly_worse
from nsvb_sklearn._selection.folds import Folds
from nsvb_sklearn._selection.polynomial import polynomial_parts, regression_model
from nsvb_sklearn._selection.selection import (
    Selection,
    process_paths,
    select_polynomial,
    select_state_space,
)
from nsvb_sklearn._selection.state_space import state_space_parts


class FamilyResult(NamedTuple):
    """A family's model, and the candidate that it was made of."""

    model: Model
    candidate: Candidate


class ModelFamily(NamedTuple):
    """How its candidates are made and chosen, and how the chosen one becomes a model."""

    select: Callable[[Folds, Sequence[ValidatedPath]], Selection]
    build: Callable[[Selection, Sequence[WeightEstimate]], ModelParts]

    def assembled(self, selection: Selection) -> FamilyResult:
        return FamilyResult(assemble(selection, self.build), selection.chosen)


POLYNOMIAL = ModelFamily(select_polynomial, polynomial_parts)
STATE_SPACE = ModelFamily(select_state_space, state_space_parts)


class Learned(NamedTuple):
    """The best ``model``, each family's result, and where the record contradicts the knowledge."""

    model: Model
    results: Sequence[FamilyResult] = ()
    conflicts: Sequence[Finding] = ()

    @classmethod
    def of(cls, results: Sequence[FamilyResult], conflicts: Sequence[Finding] = ()) -> "Learned":
        return cls(_best(results).model, results, conflicts)


def learn(
    record: Record,
    settings: SearchSettings,
    keywords: Mapping[str, Any],
    families: Sequence[ModelFamily],
) -> Learned:
    """Suspect readings are left out of a first search, as they would bend the model towards them.

    If its model predicts some of them all the same, those are put back and the search is repeated.
    """
    signals = Signals.of(record)
    knowledge = read_knowledge(keywords, signals.outputs, signals.inputs)

    def search(rows: Record) -> Learned:
        data = EstimationData.of(rows, settings, report)
        return _search(data, knowledge, families, keywords["sample_time"])

    # The matrices are small, so threads only cost. A predictor that overflows just loses.
    with (
        show_progress(keywords["progress"]) as report,
        threadpool_limits(limits=1, user_api="blas"),
        np.errstate(over="ignore", invalid="ignore"),
    ):
        messages: list[str] = []
        if settings.method == "one_step":
            data = replace(EstimationData.of(record, settings, report), knowledge=knowledge)
            learned = _regressed(data)
        else:
            record, repeats = without_repeats(record)
            suspects = Suspects.of(record)
            learned = search(record.without(suspects.mask))
            faults, messages = suspects.confirmed(learned.model)
            record, messages = record.without(faults), messages + repeats
            if not np.array_equal(faults, suspects.mask):
                learned = search(record)
    learned = _with_findings(learned, record, settings.feedthrough)
    found = learned.model.support.findings if learned.model.support else ()
    for message in (*messages, *(each.message for each in found)):
        warnings.warn(message, DataWarning, stacklevel=3)
    return learned


def _with_findings(learned: Learned, record: Record, feedthrough: bool | None) -> Learned:
    """Each model keeps its own, for its verdict."""

    def examined(model: Model) -> Model:
        found = (*learned.conflicts, *findings(model, record, feedthrough))
        support = model.support or Support.untested(record.n_outputs, record.n_inputs)
        return replace(model, support=replace(support, findings=found)) if found else model

    if not learned.results:
        return Learned(examined(learned.model))
    results = [each._replace(model=examined(each.model)) for each in learned.results]
    return Learned.of(results, learned.conflicts)


def _regressed(data: EstimationData) -> Learned:
    """The paper's method compares nothing, but it may need a search for its lags and degree."""
    given = data.settings.fixes_lags and data.settings.degree
    return Learned(regression_model(data, None if given else select_polynomial(Folds.of(data), [])))


def _search(
    free: EstimationData,
    knowledge: Knowledge,
    families: Sequence[ModelFamily],
    sample_time: float | None,
) -> Learned:
    """Each family's model, and where the record contradicts the knowledge.

    To show that, the record first speaks for itself. A family whose choice breaks the knowledge
    then searches again under it.
    """
    data = replace(free, knowledge=knowledge)
    folds = Folds.of(free if knowledge.constrains else data)
    process = process_paths(folds)
    selections = [family.select(folds, process) for family in families]
    if not knowledge.constrains:
        return Learned.of([*map(ModelFamily.assembled, families, selections)])

    folds = Folds.of(data)
    breaks = [not _admitted(each.chosen, data) for each in selections]
    process = process_paths(folds) if any(breaks) else []
    found = [
        family.assembled(family.select(folds, process) if again else own._replace(folds=folds))
        for family, own, again in zip(families, selections, breaks, strict=True)
    ]
    chosen = [each.chosen for each in selections]
    if not breaks[index := chosen.index(choose(chosen))]:
        return Learned.of(found)
    model, candidate = families[index].assembled(selections[index])
    worse = clearly_worse(_best(found).candidate, candidate)
    return Learned.of(found, [*contradictions(model, knowledge, worse, sample_time)])


def _admitted(candidate: Candidate, data: EstimationData) -> bool:
    return all(
        Constraints(data, submodel.outputs).admit(submodel.fit.predictor)
        for submodel in candidate.submodels
    )


def _best(found: Sequence[FamilyResult]) -> FamilyResult:
    candidates = [each.candidate for each in found]
    return found[candidates.index(choose(candidates))]
