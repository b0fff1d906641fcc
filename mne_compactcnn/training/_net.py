"""The skorch nets and their loss."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import torch
from scipy.special import softmax
from sklearn.base import ClassifierMixin
from skorch import NeuralNet
from skorch.callbacks import EarlyStopping
from skorch.utils import to_tensor
from torch import Tensor, nn

from ..nn import CompactCNN
from ._crops import Batches


class MaskedLoss(nn.Module):
    """Squared error that skips NaN, or cross-entropy with ``class_weight``."""

    class_weight: Tensor | None

    def __init__(self, class_weight: np.ndarray | None = None) -> None:
        super().__init__()
        weight = None if class_weight is None else torch.tensor(class_weight).float()
        self.register_buffer("class_weight", weight)

    def forward(self, output: Tensor, target: Tensor) -> Tensor:
        """Return the mean over the targets that are given."""
        if self.class_weight is not None:
            total = nn.functional.cross_entropy(
                output, target, self.class_weight, reduction="sum"
            )
            return total / max(len(target), 1)
        known = ~target.isnan()
        total = ((output - target.nan_to_num()) * known).square().sum()
        return total / known.sum().clamp(min=1)


class Net(NeuralNet):
    """A NeuralNet that takes ready batches and lets Ctrl-C through."""

    def get_iterator(self, dataset: Any, training: bool = False) -> Iterable[Any]:
        """Bypass the DataLoader, which draws from torch's global generator."""
        if isinstance(dataset, Batches):
            return dataset
        return super().get_iterator(dataset, training)

    def fit_loop(self, *args: Any, **kwargs: Any) -> "Net":
        """Tell the user's interrupt from EarlyStopping's; skorch swallows both."""
        try:
            return super().fit_loop(*args, **kwargs)
        except KeyboardInterrupt as interrupt:
            for _, callback in self.callbacks_:
                stopper = isinstance(callback, EarlyStopping)
                if stopper and callback.misses_ >= callback.patience:
                    return self
            raise Interrupted from interrupt


class Interrupted(BaseException):
    """Carries a KeyboardInterrupt past skorch."""


class TrainingNet(Net):
    """The net that callbacks see: its predictions are rows, as scorers need them."""

    def get_split_datasets(self, X: Any, y: Any = None, **kwargs: Any) -> Any:
        """Take both from ``X``, so that a pickled net holds no data."""
        return X, X.valid

    def infer(self, x: Any, **kwargs: Any) -> Tensor:
        """Return the outputs that have a target, ``(n_rows, n_outputs)``."""
        return known_rows(self.module_, to_tensor(x, self.device))


class ClassifyingNet(ClassifierMixin, TrainingNet):
    """A training net whose outputs are the logits of the classes 0, 1, 2, ..."""

    @property
    def classes_(self) -> np.ndarray:
        """The classes' indices."""
        return np.arange(self.module_.config["n_outputs"])

    def predict_proba(self, X: Any) -> np.ndarray:
        """Return probabilities, ``(n_rows, n_classes)``."""
        return softmax(super().predict_proba(X).astype(float), axis=1)

    def predict(self, X: Any) -> np.ndarray:
        """Return the most probable class of each row."""
        return self.predict_proba(X).argmax(1)


def known_rows(module: CompactCNN, inputs: Any) -> Tensor:
    """Apply a module to a batch's inputs; a plain tensor gives its plain output."""
    if not isinstance(inputs, Mapping):
        return module(inputs)
    if "windows" in inputs:
        return module.read_out(inputs["windows"]) + inputs["offset"]
    outputs = module(inputs["x"]).movedim(1, -1)
    if "offset" in inputs:
        offset = inputs["offset"]
        outputs = outputs + (offset if outputs.ndim == 2 else offset[:, None])
    return outputs[inputs["known"]]


def finished_net(module: CompactCNN, history: list[dict[str, Any]]) -> Net:
    """Wrap a trained module, on the CPU and with no reference to its data."""
    net = Net(
        module.cpu().eval(),
        MaskedLoss,
        optimizer=torch.optim.Adam,
        train_split=None,
        verbose=0,
    ).initialize()
    net.history.extend(history)
    return net
