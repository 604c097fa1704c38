"""A blueprint put to work: its records, and the compiled step that is bound to them."""

import logging
from ctypes import CDLL
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from controllers._check.episode import Controller, Told
from controllers._design import numbers
from controllers._design.blueprint import Blueprint, draw_up
from controllers._design.schedule import RETUNE, Schedule
from controllers._nmpc import backends, released
from controllers._nmpc.document import as_document, from_document, settings_from
from controllers._nmpc.status import describe, read_health
from controllers._problem.health import Health
from controllers._problem.model import Array
from controllers._problem.settings import Settings
from controllers._step.equations import Sample
from controllers._step.program import Design, State
from controllers._step.records import named, size_of, unpack

_LOGGER = logging.getLogger("controllers")

_OF_SIGNALS = ("signals.", "positions.", "performance.care.", "switches.")


class Loop:
    """``step()`` reads ``design`` and ``sample``, and moves ``state`` on by one sample.

    The three are records of views. ``schedule`` is that of the first blueprint, and ``blueprint``
    has the present reference and limits. The setters do what those of the export's C do.
    """

    def __init__(self, schedule: Schedule, library: CDLL | None = None) -> None:
        self.schedule, self.blueprint = schedule, schedule.blueprint
        self.program, layout = self.blueprint.program, self.blueprint.layout
        self.packed = {kind: np.zeros(size_of(kind, layout)) for kind in (Design, Sample, State)}
        self.packed[Sample][:] = np.nan
        self.design = unpack(Design, self.packed[Design], layout)
        self.sample = unpack(Sample, self.packed[Sample], layout)
        self.state = unpack(State, self.packed[State], layout)
        self.reset()
        self.backend = backends.choose_backend(self.blueprint.settings.backend)
        self.library = library or backends.library_of(self.backend, self.blueprint)
        self.step = backends.bind(self.library, *self.packed.values())

    def reset(self, keep_signals: bool = False) -> None:
        for name, values in named(self.state).items():
            if not (keep_signals and name.startswith(_OF_SIGNALS)):
                values[...] = 0
        self._restarts, self._news = 0, (0.0, 0.0, 0.0)
        self.sample.reference[:] = self.blueprint.settings.reference
        self._retune(self.sample.reference)
        self.previewed: Array | None = None  # the reference of the last step, if a preview gave it

    def aim_at(self, reference: Array) -> None:
        self.blueprint, self.sample.reference[:] = self.blueprint.aimed_at(reference), reference
        self._follow(reference)

    def limit_to(self, settings: Settings) -> None:
        self.blueprint = self.blueprint.with_settings(settings)
        self._set_limits()

    def _follow(self, reference: Array) -> None:
        scale = self.blueprint.model.scale[: len(reference)]
        if (np.abs(reference - self._tuned_at) > RETUNE * scale).any():
            self._retune(reference)

    def _follow_preview(self) -> None:
        """The design goes by the reference that this step's action serves."""
        reference = self.sample.reference
        coming = self.sample.preview[0, : len(reference)]
        given = self.blueprint.settings.has_reference & ~np.isnan(coming)
        self._follow(served := np.where(given, coming, reference))
        self.previewed = served if given.any() else None

    def _retune(self, reference: Array) -> None:
        self._tuned_at = reference.copy()
        self.packed[Design][:] = self.schedule.at(self._tuned_at)
        self._set_limits()

    def _set_limits(self) -> None:
        design, blueprint = self.design, self.blueprint
        model, settings, layout = blueprint.model, blueprint.settings, blueprint.layout
        for name, values in vars(numbers.actuators(model, settings, layout)).items():
            getattr(design.actuators, name)[:] = values
        design.outlet.low[:], design.outlet.high[:] = settings.u_min, settings.u_max
        design.limits.given[:] = numbers.given_limits(model, settings)
        design.cost.weights.moves[:] = numbers.roots(model, settings, layout).moves

    def act(self, observation: Array, **told: Array) -> Array:
        """``told`` are further fields of the sample, for this step only."""
        self.sample.observation[:] = observation
        for name, values in told.items():
            getattr(self.sample, name)[:] = values
        if "preview" in told or self.previewed is not None:
            self._follow_preview()
        self.step()
        for name in told:
            getattr(self.sample, name)[:] = np.nan
        return self.state.command.physical.copy()

    def restarted(self, blueprint: Blueprint) -> Controller:
        """This loop from its start, as a trial calls it."""
        self.blueprint = blueprint
        self.reset()

        def act(reference: Array, observation: Array, told: Told) -> tuple[Array, Health]:
            if (reference != self.sample.reference).any():
                self.aim_at(reference)
            return self.act(observation, **told), self.health

        return act

    @property
    def health(self) -> Health:
        return read_health(self.state, self.blueprint)

    @property
    def status(self) -> str:
        return describe(self.state, self.blueprint)

    def log_news(self) -> None:
        """Say so if the last step ended otherwise than the one before."""
        health, progress = self.state.health, self.state.progress
        if progress.restarts > self._restarts:
            self._restarts = int(progress.restarts)
            _LOGGER.warning("NMPCAgent lost its estimate and starts again from the readings.")
        if (news := (float(health.code), float(health.signal), float(health.safe))) != self._news:
            self._news = news
            if ":" in (status := self.status):
                _LOGGER.warning("NMPCAgent %s.", status)

    def __getstate__(self) -> dict[str, Any]:
        """The records go by the names of their fields, so that a later release can read them."""
        return {
            "version": 5,
            "blueprint": as_document(self.schedule.blueprint),
            "settings": asdict(self.blueprint.settings),
            "tuned_at": self._tuned_at,
            "previewed": self.previewed,
            "design": named(self.design),
            "state": named(self.state),
        }

    def __setstate__(self, saved: dict[str, Any]) -> None:
        version = saved.get("version", 1)
        if version == 1:
            Loop.__init__(self, Schedule(draw_up(saved["model"], saved["settings"])))
            fields = released.translate(saved, self.program.layout.state)
        else:
            blueprint = from_document(saved["blueprint"]) if version > 2 else saved["blueprint"]
            Loop.__init__(self, Schedule(blueprint))
            fields = saved["design"], saved["state"]
            fields[1].pop("problem.limits", None)  # before version 5; each step makes them anew
            self._tuned_at = saved["tuned_at"] if version > 3 else saved["tuned_at"][0]
        if version > 3:
            self.blueprint = replace(self.blueprint, settings=settings_from(saved["settings"]))
            self.sample.reference[:] = self.blueprint.settings.reference
            self.previewed = saved.get("previewed")
        elif version > 1:
            fields = released.renamed(*fields)
        for record, values in zip((self.design, self.state), fields, strict=True):
            views = named(record)
            for name, value in values.items():
                views[name][...] = value
