"""The names of template montages, which differ between releases of MNE."""

import mne


def montage_name(name: str) -> str:
    """Return a 10-05 or 10-20 montage's name if MNE has it, and else an older one's.

    ``standard_1005`` has the positions of ``colin27_1005``. For a spherical montage it
    is a stand-in: the same electrodes on a real head.
    """
    return name if name in mne.channels.get_builtin_montages() else "standard_1005"
