"""Heads, implants and fields whose places are known."""

import mne
import nibabel
import numpy as np

from mne_compactcnn import CompactCNNClassifier
from mne_compactcnn._montages import montage_name
from mne_compactcnn.datasets._head import cap_info

TEMPLATE_TRANS = mne.channels.compute_native_head_t(
    mne.channels.make_standard_montage(montage_name("colin27_1005"))
)  # from MNI to the head
CENTRE = 0, 0, 0.04
# A strip over the left hand area, in MNI metres.
STRIP = np.c_[np.full(6, -0.04), np.linspace(-0.05, 0, 6), np.full(6, 0.06)]


def decoder_of(field, info, freq=20, seed=0):
    """Fit trials in which a source with this field doubles its amplitude."""
    rng, y = np.random.default_rng(seed), np.arange(20) % 2
    times = np.arange(round(info["sfreq"])) / info["sfreq"]
    waves = np.sin(2 * np.pi * freq * times + rng.uniform(0, 7, (20, 1)))
    data = field[:, None] * ((1 + y[:, None]) * waves)[:, None]
    data += 0.05 * np.abs(field).max() * rng.standard_normal(data.shape)
    epochs = mne.EpochsArray(data, info, proj=False)
    clf = CompactCNNClassifier(1, bands=[(freq - 5, freq + 5)], max_epochs=0)
    return clf.fit(epochs, y), epochs


def field_of(info, sphere, position, axis=(0, 1, 0)):
    """The field of a dipole at a position in head coordinates."""
    dipole = mne.Dipole([0], [position], [1e-8], [axis], [100])
    forward = mne.make_forward_dipole(dipole, sphere, info)[0]
    by_name = dict(zip(forward.ch_names, forward["sol"]["data"][:, 0], strict=True))
    return 1e-8 * np.array([by_name.get(name, 0) for name in info.ch_names], float)


def template_cap():
    return cap_info(128.0).set_montage(montage_name("colin27_1005"))


def to_head(mni):
    """From MNI millimetres to the template's head coordinates."""
    return mne.transforms.apply_trans(TEMPLATE_TRANS, np.divide(mni, 1000))


def implant(positions=STRIP, frame="mni_tal", kind="ecog", **fiducials):
    names = [f"G{i + 1}" for i in range(len(positions))]
    places = dict(zip(names, positions, strict=True))
    montage = mne.channels.make_dig_montage(places, coord_frame=frame, **fiducials)
    return mne.create_info(names, 128.0, kind).set_montage(montage, verbose="error")


def write_subject(root, shift):
    """Write a FreeSurfer subject "own" whose MRI is ``shift`` mm off MNI."""
    (transforms := root / "own/mri/transforms").mkdir(parents=True)
    rows = np.c_[np.eye(3), shift]
    text = "\n".join(" ".join(map(str, row)) for row in rows)
    (transforms / "talairach.xfm").write_text(f"Linear_Transform =\n{text};\n")
    centred = np.array([[-1, 0, 0, 2], [0, 0, 1, -2], [0, -1, 0, 2], [0, 0, 0, 1.0]])
    image = nibabel.MGHImage(np.zeros((4, 4, 4), np.uint8), centred)
    image.to_filename(root / "own/mri/T1.mgz")


def compensated_helmet():
    """Return 32 magnetometers, from which a share of two reference sensors is taken."""
    places = mne.channels.make_standard_montage("biosemi32").get_positions()["ch_pos"]
    names, references = list(places), ["R1", "R2"]
    info = mne.create_info(names + references, 128.0, ["mag"] * 32 + ["ref_meg"] * 2)
    points = [*(1.2 * p for p in places.values()), (0.05, 0, 0.13), (-0.05, 0.05, 0.12)]
    for channel, point in zip(info["chs"], points, strict=True):
        outward, *across = np.linalg.svd([point])[2]
        channel["loc"] = np.r_[np.add(point, CENTRE), *across, outward]
        # FIF keeps the grade in the upper half of the coil type.
        channel["coil_type"] = 3024 | 3 << 16 if channel["ch_name"] in names else 5002
    weights = np.random.default_rng(0).standard_normal((32, 2))
    data = dict(nrow=32, ncol=2, row_names=names, col_names=references, data=weights)
    comp = dict(kind=3, ctfkind=0x47334252, save_calibrated=False, data=data)
    comp |= dict(rowcals=np.ones(32), colcals=np.ones(2))
    return mne.Info(dict(info, comps=[comp], dev_head_t=mne.Transform("meg", "head")))
