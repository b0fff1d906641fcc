"""Speech: a decoder, sound features, word detection, checks and a simulator."""

from ._contamination import AcousticContamination, acoustic_contamination
from ._decoder import SpeechDecoder, build_decoder
from ._detection import DetectionCurve, detect_words, detection_curve
from ._features import speech_features
from ._information import MutualInformation, mutual_information
from ._simulation import simulate_speech
from ._stream import OnlineWordDecoder

__all__ = [
    "AcousticContamination",
    "DetectionCurve",
    "MutualInformation",
    "OnlineWordDecoder",
    "SpeechDecoder",
    "acoustic_contamination",
    "detect_words",
    "detection_curve",
    "mutual_information",
    "simulate_speech",
    "speech_features",
]
