"""How one call of ``fit`` or ``partial_fit`` went, which its network does not show."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from .._settings import Settings, is_auto

if TYPE_CHECKING:
    from ._model import Model


@dataclass(frozen=True, kw_only=True)
class Procedure:
    """The facts of one fit, for the methods paragraph and the captions."""

    continues: bool  # from an older network
    searched: tuple[str, ...]  # the kinds of branch
    bands: tuple[tuple[float, float], ...]  # that the user gave, in Hz
    init: str
    is_counted: bool  # whether the user gave the number of branches
    wavelets: bool
    polishes: bool  # whether the linear network descended on all folds
    n_rounds: int  # of descent; the LSTM's, if one was added
    adds_lstm: bool
    has_callbacks: bool
    weighs_classes: bool
    chooses_curves: bool

    @classmethod
    def of(cls, settings: Settings, model: "Model", continues: bool) -> "Procedure":
        """Read the ``settings`` that have just given this ``model``."""
        kinds = set(model.branches.kinds.tolist())
        wavelets = settings.temporal == "wavelet" and "rhythm" in kinds
        from_search = not continues and settings.init != "scratch"
        if settings.activity == "both" and from_search:
            # A potential that takes the only branch leaves no rhythm to seek.
            kinds |= (
                {"potential"} if settings.n_wanted == 1 else {"potential", "rhythm"}
            )
        adds_lstm = settings.head != "linear" and from_search
        is_solved = settings.init == "auto" and not (wavelets or continues)
        bands = [] if settings.bands is None else settings.bands.tolist()
        return cls(
            continues=continues,
            searched=tuple(sorted(kinds)),
            bands=tuple(map(tuple, bands)),
            init=settings.init,
            is_counted=bool(settings.n_wanted),
            wavelets=wavelets and not continues,
            polishes=is_solved and (adds_lstm or is_auto(settings.max_epochs)),
            n_rounds=len(model.net.history),
            adds_lstm=adds_lstm,
            has_callbacks=bool(settings.callbacks),
            weighs_classes=settings.class_weight is not None,
            chooses_curves=is_auto(settings.output_curve),
        )
