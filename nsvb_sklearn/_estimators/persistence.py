"""An estimator's fitted model, in a file and in a pickle."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any, ClassVar, Self

from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from nsvb_sklearn._data.knowledge import for_file, from_file, read_knowledge
from nsvb_sklearn._data.settings import SearchSettings
from nsvb_sklearn._models import storage
from nsvb_sklearn._models.document import Document
from nsvb_sklearn._models.model import Model


class PersistentEstimator(BaseEstimator, ABC):
    """Holds a fitted model, and writes and reads it in the format of its family."""

    _format: ClassVar[storage.Format]
    _model: Model

    @staticmethod
    @abstractmethod
    def _settings(keywords: Mapping[str, Any], n_outputs: int, n_inputs: int) -> SearchSettings: ...

    @abstractmethod
    def _adopt(self, model: Model) -> Self:
        """Become the estimator that has fitted this model."""

    def _fitted(self) -> Model:
        check_is_fitted(self)
        return self._model

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_model")

    def save(self, path: str | PathLike[str]) -> None:
        """Write the model as JSON. An existing file is replaced whole or not at all.

        Parameters
        ----------
        path : str or path
            The file to write.
        """
        model, keywords = self._fitted(), self.get_params()
        signals = model.signals
        self._settings(keywords, signals.n_outputs, signals.n_inputs)
        read_knowledge(keywords, signals.outputs, signals.inputs)
        keywords = for_file(keywords, signals.outputs, signals.inputs)
        del keywords["n_jobs"]  # It belongs to the machine.
        storage.save(Path(path), storage.as_text(self._format, keywords, model))

    @classmethod
    def load(cls, path: str | PathLike[str]) -> Self:
        """Read what `save` wrote for this family.

        Parameters
        ----------
        path : str or path
            The file to read.

        Returns
        -------
        estimator
            Fitted.

        Raises
        ------
        ValueError
            If the file is damaged, newer, or of the other family.
        """
        kind, document = storage.open_document(Path(path))
        if kind != cls._format:
            raise ValueError(
                f'{path} has the format "{kind.name}", which is not that of {cls.__name__}. '
                "nsvb_sklearn.load reads a model of any family."
            )
        return cls._read(Path(path), document)

    @classmethod
    def _read(cls, path: Path, document: Document) -> Self:
        model = storage.read_model(path, cls._format, document, cls().get_params(), cls._settings)
        return cls(**from_file(document["keywords"]))._adopt(model)

    def __getstate__(self) -> dict[str, Any]:
        """A fitted model goes as the document of its file, which every later release reads."""
        state = dict(super().__getstate__())
        state.pop("_judged", None)
        if model := state.pop("_model", None):
            # The keywords may have been set anew since the fit, so they go apart from it.
            model = replace(model, dynamics=state.pop("dynamics_"))
            state["_document"] = storage.as_text(self._format, {}, model)
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        document = state.pop("_document", None)
        super().__setstate__(state)
        if document:
            self._adopt(storage.from_text(self._format, document))
