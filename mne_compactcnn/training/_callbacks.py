"""The callbacks that every descent has."""

from typing import Any

from skorch import NeuralNet
from skorch.callbacks import Callback
from tqdm.auto import tqdm

from .._progress import is_quiet


class NoGain(Exception):
    """Ends the training early."""


class KeepBest(Callback):
    """End on the weights with the least validation loss, the start included.

    It goes before the user's callbacks, since those may end an epoch's other hooks.
    """

    def __init__(self, start_loss: float) -> None:
        self.start_loss = start_loss

    def on_train_begin(self, net: NeuralNet, **kwargs: Any) -> None:
        """Remember the start."""
        self._remember(net, self.start_loss)

    def _remember(self, net: NeuralNet, loss: float) -> None:
        self.loss_ = loss
        self.state_ = {k: v.clone() for k, v in net.module_.state_dict().items()}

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

    def on_epoch_end(self, net: NeuralNet, *args: Any, **kwargs: Any) -> None:
        """Remember an improvement."""
        if (loss := net.history[-1, "valid_loss"]) < self.loss_:
            self._remember(net, loss)

    def on_train_end(self, net: NeuralNet, **kwargs: Any) -> None:
        """Go back to the best."""
        net.module_.load_state_dict(self.state_)


class GiveUp(Callback):
    """Stop if nothing has beaten the start after ``patience`` epochs."""

    def __init__(self, start_loss: float, patience: float) -> None:
        self.start_loss = start_loss
        self.patience = patience

    def on_epoch_end(self, net: NeuralNet, *args: Any, **kwargs: Any) -> None:
        """Compare the losses so far."""
        losses = net.history[:, "valid_loss"]
        if len(losses) >= self.patience and min(losses) >= self.start_loss:
            raise NoGain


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
