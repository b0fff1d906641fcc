"""Simulators and readers."""

from ._bci_iv import read_bci_iv_4
from ._finger_ecog import simulate_finger_ecog
from ._implant_study import simulate_implant_study
from ._motor_imagery import simulate_motor_imagery
from ._oddball import simulate_oddball
from ._paper import simulate_rhythms
from ._signals import RandomState, band_noise, pink_noise
from ._study import simulate_study

__all__ = [
    "read_bci_iv_4",
    "simulate_finger_ecog",
    "simulate_implant_study",
    "simulate_motor_imagery",
    "simulate_oddball",
    "simulate_rhythms",
    "simulate_study",
]
