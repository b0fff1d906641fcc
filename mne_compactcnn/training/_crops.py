"""Batches for cropped training: whole trials, or crops with a target at each step."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from skorch.dataset import Dataset

from .._settings import too_short
from ..io import Recording
from ..nn import CompactCNN

Batch = tuple[torch.Tensor, torch.Tensor]
Rows = tuple[dict[str, torch.Tensor], torch.Tensor]
_BATCH_VALUES = 2_500_000
# Tiles in a training batch. A crop holds many targets, and a trial only one.
BATCH_TRIALS, BATCH_CROPS = 32, 8


@dataclass(frozen=True)
class Tile:
    """``n_steps`` outputs of one fold; the first is at sample ``first``."""

    segment: int
    first: int
    n_steps: int
    fold: int


class Cropper:
    """Cuts a recording to a network's receptive field and stride."""

    def __init__(self, recording: Recording, module: CompactCNN) -> None:
        self.recording = recording
        self.field = module.receptive_field
        self.stride = module.config["stride"]
        # A few fields long, so that little of a crop is only context.
        recurrent = module.config["head"] != "linear"
        self.n_steps = max(16, (1 if recurrent else 2) * self.field // self.stride)
        self.batch_size = BATCH_TRIALS if recording.design.is_trials else BATCH_CROPS
        self.offsets: np.ndarray | None = None  # of each group's outputs, in the loss

    def tiles(self, most_steps: int, size: int | None = None) -> list[Tile]:
        """Cover the targets with tiles, evenly thinned to about ``most_steps``."""
        recording, size = self.recording, size or 4 * self.n_steps
        if recording.design.is_trials:
            last = int(recording.lengths[0]) - 1
            return [
                Tile(i, last, 1, int(k)) for i, k in enumerate(recording.design.folds)
            ]
        tiles = []
        for index, length in enumerate(recording.lengths):
            samples = np.arange(self.field - 1, length, self.stride)
            rows = recording.rows[index] + samples
            folds = recording.design.folds[rows]
            known = recording.design.known[rows]
            for block in np.split(
                np.arange(len(rows)), np.flatnonzero(np.diff(folds)) + 1
            ):
                for steps in np.array_split(block, len(block) // size + 1):
                    if known[steps].any():
                        first, fold = samples[steps[0]], folds[steps[0]]
                        tiles.append(Tile(index, int(first), len(steps), int(fold)))
        if not tiles:
            self._refuse()
        total = sum(tile.n_steps for tile in tiles)
        count = min(len(tiles), -(-len(tiles) * most_steps // total))
        return [tiles[i] for i in np.linspace(0, len(tiles) - 1, count).astype(int)]

    def _refuse(self) -> None:
        """Say why no target has the history that the network needs."""
        recording, field = self.recording, self.field
        if (longest := int(recording.lengths.max())) < field:
            raise ValueError(too_short(longest, field, recording.sfreq, False))
        raise ValueError(
            f"No target lies {(field - recording.n_ahead) / recording.sfreq:.3g} s or "
            "more into a good stretch, so none has a full history. Shorten history, "
            "or check y."
        )

    def rows(self, tile: Tile) -> np.ndarray:
        """Return the recording's row at each of a tile's steps."""
        samples = tile.first + self.stride * np.arange(tile.n_steps)
        return self.recording.row_at(tile.segment, samples)

    def batch(self, tiles: list[Tile]) -> Batch:
        """Stack tiles; targets beyond a tile's own steps are NaN.

        Targets have the shape ``(batch, n_columns, n_steps)``, or without the last
        axis for trials.
        """
        recording = self.recording
        if recording.design.is_trials:
            trials = [tile.segment for tile in tiles]
            x = np.stack([recording.segments[i] for i in trials])
            return torch.from_numpy(x), torch.from_numpy(recording.design.y[trials])
        n_steps = max(tile.n_steps for tile in tiles)
        n_times = self.field + (n_steps - 1) * self.stride
        x = np.empty((len(tiles), recording.n_channels, n_times), np.float32)
        y = np.full(
            (len(tiles), recording.design.y.shape[1], n_steps), np.nan, np.float32
        )
        for i, tile in enumerate(tiles):
            last = tile.first + (tile.n_steps - 1) * self.stride
            crop = recording.segments[tile.segment][
                :, tile.first + 1 - self.field : last + 1
            ]
            x[i, :, : crop.shape[1]] = crop
            x[i, :, crop.shape[1] :] = crop[:, -1:]
            y[i, :, : tile.n_steps] = recording.design.y[self.rows(tile)].T
        return torch.from_numpy(x), torch.from_numpy(y)

    def offsets_at(self, rows: Any) -> torch.Tensor:
        """Return the ``offsets`` of these rows' groups, ``(n, n_outputs)``."""
        assert self.offsets is not None
        return torch.from_numpy(
            self.offsets[self.recording.design.groups.take(rows).index]
        )

    def chunks(self, tiles: list[Tile]) -> Iterator[list[Tile]]:
        """Split tiles into batches of bounded size."""
        if self.recording.design.is_trials:
            n_times = self.recording.lengths[0]
        else:
            n_times = self.field + self.stride * max(tile.n_steps for tile in tiles)
        size = int(
            np.clip(_BATCH_VALUES // (n_times * self.recording.n_channels), 1, 64)
        )
        for start in range(0, len(tiles), size):
            yield tiles[start : start + size]


class Batches(Dataset):
    """Fixed tiles as ready batches, with one target row for each known step.

    The inputs are the signal ``x``, a mask ``known`` of those steps, and any ``offset``
    of each tile's group.
    """

    def __init__(self, cropper: Cropper, tiles: list[Tile]) -> None:
        self.cropper = cropper
        self.tiles = tiles

    @property
    def X(self) -> "Batches":
        """What skorch's scoring passes to ``predict`` if it does not cache."""
        return Batches(self.cropper, self.tiles)

    @property
    def y(self) -> torch.Tensor:
        """The targets of ``X``."""
        return torch.cat([y for _, y in self.X])

    def __len__(self) -> int:
        return len(self.tiles)

    def __getitem__(self, index: int) -> Batch:
        x, y = self.cropper.batch([self.tiles[index]])
        return x[0], y[0]

    def __iter__(self) -> Iterator[Rows]:
        return map(self._rows, self.cropper.chunks(self.tiles))

    def _rows(self, tiles: list[Tile]) -> Rows:
        x, y = self.cropper.batch(tiles)
        known = ~y.isnan().all(1)
        y = y.movedim(1, -1)[known]
        inputs, cropper = dict(x=x, known=known), self.cropper
        if cropper.offsets is not None:
            inputs["offset"] = cropper.offsets_at([cropper.rows(t)[0] for t in tiles])
        return inputs, y[:, 0].long() if cropper.recording.design.n_classes else y


class RandomBatches(Batches):
    """Tiles drawn in a new order on each pass, for training, beside ``valid`` ones."""

    def __init__(
        self,
        cropper: Cropper,
        tiles: list[Tile],
        valid: Batches,
        n_batches: int,
        rng: np.random.Generator,
    ) -> None:
        super().__init__(cropper, tiles)
        self.valid = valid
        self.n_batches = n_batches
        self.rng = rng

    def __iter__(self) -> Iterator[Rows]:
        is_trials = self.cropper.recording.design.is_trials
        size = min(len(self.tiles), self.cropper.batch_size)
        for _ in range(self.n_batches):
            chosen = self.rng.choice(len(self.tiles), size, replace=False)
            tiles = [self.tiles[i] for i in chosen]
            yield self._rows(tiles if is_trials else [*map(self._shift, tiles)])

    def _shift(self, tile: Tile) -> Tile:
        """Move a tile off the grid, so that every sample's target is trained on."""
        if tile.n_steps == 1:
            return tile
        first = tile.first + int(self.rng.integers(self.cropper.stride))
        return Tile(tile.segment, first, tile.n_steps - 1, tile.fold)
