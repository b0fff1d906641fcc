"""The readout in closed form: ridge regression, class probabilities, output curves."""

from ._curve import Curve, fit_curves
from ._lag_priors import LagPrior, envelope_priors, lag_basis, potential_priors
from ._linear import fit_readout
from ._probabilities import ABSENT
from ._ridge import FeatureBlock, ridge
