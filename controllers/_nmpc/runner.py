"""A design put to work: its structs, and the compiled step that is bound to them."""

import logging
from ctypes import CDLL
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from controllers._check.episode import Controller, Extras
from controllers._design import scaling
from controllers._design.design import Design, make_design
from controllers._design.schedule import RETUNE, GainSchedule
from controllers._nmpc import backends, pickles, released
from controllers._nmpc.status import describe, has_failed, read_health
from controllers._problem.health import Health
from controllers._problem.model import Array
from controllers._problem.settings import ControllerSettings
from controllers._step.equations import SampleData
from controllers._step.program import Constants, StepState
from controllers._step.structs import named, size_of, unpack

_LOGGER = logging.getLogger("controllers")

_KEPT_OVER_A_GAP = ("sensor_state.", "positions.", "performance.detuning.", "switches.")


class Runner:
    """``step()`` reads ``constants`` and ``sample``, and moves ``state`` on by one sample.

    The three are structs of views. ``schedule`` is that of the first design, and ``design``
    has the present reference and limits. The setters do what those of the export's C do.
    """

    def __init__(self, schedule: GainSchedule, library: CDLL | None = None) -> None:
        self.schedule, self.design = schedule, schedule.design
        self.program, layout = self.design.program, self.design.layout
        self.packed = {
            kind: np.zeros(size_of(kind, layout)) for kind in (Constants, SampleData, StepState)
        }
        self.packed[SampleData][:] = np.nan
        self.constants = unpack(Constants, self.packed[Constants], layout)
        self.sample = unpack(SampleData, self.packed[SampleData], layout)
        self.state = unpack(StepState, self.packed[StepState], layout)
        self.reset()
        self.backend = backends.choose_backend(self.design.settings.backend)
        self.library = library or backends.library_of(self.backend, self.design)
        self.step = backends.bind(self.library, *self.packed.values())

    def reset(self, keep_signals: bool = False) -> None:
        for name, values in named(self.state).items():
            if not (keep_signals and name.startswith(_KEPT_OVER_A_GAP)):
                values[...] = 0
        self._restarts, self._logged = 0.0, (0.0, 0.0, 0.0, False)
        self.sample.reference[:] = self.design.settings.reference
        self._look_up_gains(self.sample.reference)
        self.previewed: Array | None = None  # the reference of the last step, if a preview gave it

    def set_reference(self, reference: Array) -> None:
        self.design, self.sample.reference[:] = self.design.with_reference(reference), reference
        self._follow(reference)

    def set_limits(self, settings: ControllerSettings) -> None:
        self.design = self.design.with_settings(settings)
        self._write_limits()

    def _follow(self, reference: Array) -> None:
        scale = self.design.model.scale[: len(reference)]
        if (np.abs(reference - self._tuned_at) > RETUNE * scale).any():
            self._look_up_gains(reference)

    def _follow_preview(self) -> None:
        """The design goes by the reference that this step's action serves."""
        reference = self.sample.reference
        coming = self.sample.preview[0, : len(reference)]
        given = self.design.settings.has_reference & ~np.isnan(coming)
        self._follow(served := np.where(given, coming, reference))
        self.previewed = served if given.any() else None

    def _look_up_gains(self, reference: Array) -> None:
        self._tuned_at = reference.copy()
        self.packed[Constants][:] = self.schedule.at(self._tuned_at)
        self._write_limits()

    def _write_limits(self) -> None:
        constants, design = self.constants, self.design
        model, settings, layout = design.model, design.settings, design.layout
        for name, values in vars(scaling.actuators(model, settings, layout)).items():
            getattr(constants.actuators, name)[:] = values
        constants.actuator_limits.low[:] = settings.u_min
        constants.actuator_limits.high[:] = settings.u_max
        constants.limits.given[:] = scaling.given_limits(model, settings)
        constants.cost.weights.moves[:] = scaling.roots(model, settings, layout).moves

    def act(self, observation: Array, extras: Extras) -> Array:
        """``extras`` are further fields of the sample, for this step only."""
        self.sample.observation[...] = observation
        for name, values in extras.items():
            getattr(self.sample, name)[:] = values
        try:
            if "preview" in extras or self.previewed is not None:
                self._follow_preview()
            self.step()
        finally:
            for name in extras:
                getattr(self.sample, name)[:] = np.nan
        return self.state.command.physical.copy()

    def restarted(self, design: Design) -> Controller:
        """This controller from its start, as a check calls it."""
        self.design = design
        self.reset()

        def act(reference: Array, observation: Array, extras: Extras) -> tuple[Array, Health]:
            if (reference != self.sample.reference).any():
                self.set_reference(reference)
            return self.act(observation, extras), self.health

        return act

    @property
    def health(self) -> Health:
        return read_health(self.state, self.design)

    @property
    def status(self) -> str:
        return describe(self.state, self.design)

    def log_changes(self) -> None:
        """Say so if the last step ended otherwise than the one before."""
        if (restarts := self.state.progress.restarts.item()) > self._restarts:
            self._restarts = restarts
            _LOGGER.warning("NMPCAgent lost its estimate and starts again from the readings.")
        health = self.state.health
        now = health.code.item(), health.signal.item(), health.safe.item(), has_failed(self.state)
        if now != self._logged:
            self._logged = now
            if ":" in (status := self.status):
                _LOGGER.warning("NMPCAgent %s.", status)

    def __getstate__(self) -> dict[str, Any]:
        """The structs go by the names of their fields, so that a later release can read them."""
        return {
            "version": pickles.VERSION,
            "design": pickles.as_document(self.schedule.design),
            "settings": asdict(self.design.settings),
            "tuned_at": self._tuned_at,
            "previewed": self.previewed,
            "constants": named(self.constants),
            "state": named(self.state),
        }

    def __setstate__(self, saved: dict[str, Any]) -> None:
        version = saved.get("version", 1)
        if version == 1:
            Runner.__init__(self, GainSchedule(make_design(saved["model"], saved["settings"])))
            fields = released.first_fields(saved, self.program.layout.state)
        elif version == 2:
            document = released.second_document(saved["blueprint"])
            Runner.__init__(self, GainSchedule(pickles.from_document(document)))
            fields, self._tuned_at = released.second_fields(saved), saved["tuned_at"][0]
        else:
            Runner.__init__(self, GainSchedule(pickles.from_document(saved["design"])))
            self.design = replace(self.design, settings=pickles.settings_from(saved["settings"]))
            self.sample.reference[:] = self.design.settings.reference
            self._tuned_at, self.previewed = saved["tuned_at"], saved["previewed"]
            fields = saved["constants"], saved["state"]
        for struct, values in zip((self.constants, self.state), fields, strict=True):
            views = named(struct)
            for name, value in values.items():
                views[name][...] = value
