"""The callbacks that every descent has."""

from copy import deepcopy
from typing import Any

import numpy as np
from skorch import NeuralNet
from skorch.callbacks import Callback, EarlyStopping
from tqdm.auto import tqdm

from .._progress import is_quiet


class KeepBest(EarlyStopping):
    """End on the weights with the least validation loss, the start included.

    It goes before the user's callbacks, since those may end an epoch's other hooks.
    """

    def __init__(self, start_loss: float) -> None:
        super().__init__(patience=np.inf, threshold=0, load_best=True)
        self.start_loss = start_loss

    def on_train_begin(self, net: NeuralNet, **kwargs: Any) -> None:
        """Make the start the round to beat."""
        super().on_train_begin(net, **kwargs)
        self.dynamic_threshold_ = self.start_loss
        self.best_model_weights_ = deepcopy(net.module_.state_dict())

    def on_batch_end(
        self, net: NeuralNet, batch: Any = None, training: Any = None, **kwargs: Any
    ) -> None:
        """Stop at once if the loss runs away."""
        loss = kwargs["loss"].item()
        if not loss < 1e3 * max(self.start_loss, 1):
            raise RuntimeError(
                f"Training diverged: the loss went from {self.start_loss:.3g} to "
                f"{loss:.3g}. Lower learning_rate, or leave it at 'auto'."
            )


class GiveUp(EarlyStopping):
    """Stop if nothing has beaten the start after ``patience`` epochs."""

    def __init__(self, start_loss: float, patience: float) -> None:
        super().__init__(patience=patience, threshold=0)
        self.start_loss = start_loss

    def on_epoch_end(self, net: NeuralNet, *args: Any, **kwargs: Any) -> None:
        """Count the epoch as a miss, unless any has done better than the start."""
        if min(net.history[:, "valid_loss"]) >= self.start_loss:
            self.dynamic_threshold_ = self.start_loss
            super().on_epoch_end(net, **kwargs)


class Progress(Callback):
    """One bar over the epochs, shown at MNE's log level INFO or below."""

    def __getstate__(self) -> dict[str, Any]:
        return {}  # the bar holds an open stream

    def on_train_begin(self, net: NeuralNet, **kwargs: Any) -> None:
        """Open the bar."""
        self.bar_ = tqdm(total=net.max_epochs, desc="Training", disable=is_quiet())

    def on_epoch_end(self, net: NeuralNet, *args: Any, **kwargs: Any) -> None:
        """Advance the bar."""
        self.bar_.set_postfix(valid_loss=net.history[-1, "valid_loss"], refresh=False)
        self.bar_.update()

    def on_train_end(self, net: NeuralNet, **kwargs: Any) -> None:
        """Close the bar."""
        self.bar_.close()
