"""A blueprint put to work: its records, and the compiled step that is bound to them."""

import logging
from ctypes import CDLL
from typing import Any

import numpy as np

from controllers._acados.solver import bind, library_of
from controllers._design.blueprint import RETUNE, Blueprint, draw_up
from controllers._nmpc import released
from controllers._nmpc.document import as_document, from_document
from controllers._nmpc.status import describe
from controllers._step.equations import Sample
from controllers._step.program import Design, State
from controllers._step.records import named, pack, size_of, unpack
from controllers._task.model import Array
from controllers._trial.episode import Controller

_LOGGER = logging.getLogger("controllers")


class Loop:
    """``step()`` reads ``design`` and ``sample``, and moves ``state`` on by one sample.

    The three are records of views. ``point`` is where the gains were last computed.
    """

    def __init__(self, blueprint: Blueprint, library: CDLL | None = None) -> None:
        self.program, layout = blueprint.program, blueprint.layout
        self.packed = {kind: np.zeros(size_of(kind, layout)) for kind in (Design, Sample, State)}
        self.packed[Sample][:] = np.nan
        self.design = unpack(Design, self.packed[Design], layout)
        self.sample = unpack(Sample, self.packed[Sample], layout)
        self.state = unpack(State, self.packed[State], layout)
        self._restarts, self._logged = 0, ""
        self.adopt(blueprint)
        self.library = library or library_of(self.program)
        self.step = bind(self.library, *self.packed.values())

    def reset(self) -> None:
        self.packed[State][:] = self._restarts = 0
        self._logged = ""
        self.adopt(self.blueprint)

    def adopt(self, blueprint: Blueprint) -> None:
        """Compute the gains under the present disturbance. If that fails, nothing has changed."""
        quest, p = self.state.course.quest, len(self.program.layout.outputs)
        known = (
            np.nan_to_num(part) * self.state.progress.running
            for part in (quest.disturbance, quest.goal[p:])
        )
        point = blueprint.point(*known)
        self.packed[Design][:] = pack(blueprint.design(point), self.program.layout)
        self.blueprint, self.point = blueprint, point
        self.sample.reference[:] = blueprint.settings.reference

    def aim_at(self, blueprint: Blueprint) -> None:
        """Adopt a blueprint that differs in its reference alone."""
        reference, outputs = blueprint.settings.reference, self.program.layout.outputs
        moved = blueprint.model.scaled(outputs, reference) - self.point.quest.goal[: len(outputs)]
        if np.abs(moved).max() > RETUNE:
            self.adopt(blueprint)
        self.blueprint, self.sample.reference[:] = blueprint, reference

    def restarted(self, blueprint: Blueprint) -> Controller:
        """This loop from its start, as a trial calls it."""
        self.blueprint = blueprint
        self.reset()

        def act(reference: Array, observation: Array) -> tuple[Array, str]:
            if (reference != self.sample.reference).any():
                self.aim_at(blueprint.aimed_at(reference))
            self.sample.observation[:] = observation
            self.step()
            return self.state.command.physical.copy(), self.status

        return act

    @property
    def status(self) -> str:
        return describe(self.state, self.blueprint)

    def log_news(self) -> None:
        """After a step that ended otherwise than the one before."""
        if (restarts := int(self.state.progress.restarts)) > self._restarts:
            _LOGGER.warning("NMPCAgent lost its estimate and starts again from the readings.")
        self._restarts, status = restarts, self.status
        if ":" in status and status != self._logged:
            _LOGGER.warning("NMPCAgent %s.", status)
        self._logged = status

    def __getstate__(self) -> dict[str, Any]:
        """The records go by the names of their fields, so that a later release can read them."""
        quest, p = self.point.quest, len(self.program.layout.outputs)
        tuned_at = (
            self.blueprint.model.physical(range(p), quest.goal[:p]),
            quest.disturbance,
            quest.goal[p:],
        )
        records = {"design": named(self.design), "state": named(self.state)}
        return {
            "version": 3,
            "blueprint": as_document(self.blueprint),
            "tuned_at": tuned_at,
            **records,
        }

    def __setstate__(self, saved: dict[str, Any]) -> None:
        if "version" in saved:
            blueprint, (reference, *at) = saved["blueprint"], saved["tuned_at"]
            blueprint = from_document(blueprint) if saved["version"] > 2 else blueprint
            Loop.__init__(self, blueprint)
            tuned = blueprint.aimed_at(reference)
            self.point = tuned.point(*at)
            fields = saved["design"], saved["state"]
        else:
            Loop.__init__(self, draw_up(saved["model"], saved["settings"]))
            fields = released.translate(saved, self.program.layout.state)
        for record, values in zip((self.design, self.state), fields, strict=True):
            views = named(record)
            for name, value in values.items():
                views[name][...] = value
