"""Contacts reach MNI by what is known of their frame, and never by a guess."""

import mne
import numpy as np
import pytest
from heads import STRIP, TEMPLATE_TRANS, implant, to_head, write_subject
from mne.transforms import Transform, translation

from mne_compactcnn.anatomy import Anatomy, contact_positions

MNI, SHIFT = 1000 * STRIP, np.array([3.0, -12, 20])


def assert_at(info, expected, to_mni=True, **given):
    found = contact_positions(info, Anatomy(**given), to_mni=to_mni)
    np.testing.assert_allclose(found, expected, atol=0.05)


def test_mni_is_taken_as_it_is():
    assert_at(implant(), MNI)
    assert_at(implant(), MNI, trans="fsaverage")


def test_mni_is_recovered_from_the_head_frame_that_its_fiducials_give(tmp_path):
    lpa, nasion, rpa = (p["r"] for p in mne.coreg.get_mni_fiducials("fsaverage"))
    info = implant(lpa=lpa, nasion=nasion, rpa=rpa)
    assert np.abs(info["chs"][0]["loc"][:3] - STRIP[0]).max() > 0.03
    mne.io.write_info(tmp_path / "ecog-info.fif", info)
    assert_at(mne.io.read_info(tmp_path / "ecog-info.fif"), MNI)


@pytest.mark.parametrize("frame", ["head", "unknown", "ras"])
def test_other_frames_are_refused_with_a_remedy_that_works(frame):
    info, named = implant(frame=frame), frame.replace("unknown", "head")
    remedy = rf"cannot be taken to MNI.*mne.Transform\('{named}', 'mni_tal'\)"
    with pytest.raises(ValueError, match=remedy):
        contact_positions(info, Anatomy())
    assert_at(info, MNI, trans=Transform(named, "mni_tal"))


def test_a_transform_counts_in_either_direction_and_from_a_file(tmp_path):
    info = implant(to_head(MNI), "head")
    mne.write_trans(tmp_path / "a-trans.fif", TEMPLATE_TRANS)
    for trans in "fsaverage", TEMPLATE_TRANS, tmp_path / "a-trans.fif":
        assert_at(info, MNI, trans=trans)
    with pytest.raises(ValueError, match="frame 'ras'.*from 'head' to 'mri'"):
        contact_positions(implant(frame="ras"), Anatomy("fsaverage"))
    with pytest.raises(TypeError, match="names its two frames"):
        contact_positions(info, Anatomy(np.eye(4)))


def test_an_mri_must_be_named(tmp_path):
    write_subject(tmp_path, SHIFT)
    own = dict(subject="own", subjects_dir=tmp_path)
    moved = Transform("head", "mri", translation(0, 0, -0.04))
    in_head, in_mri = implant(STRIP + [0, 0, 0.04], "head"), implant(frame="mri")
    for info, trans in (in_head, moved), (in_mri, None), (in_mri, moved):
        with pytest.raises(ValueError, match="but not of which.*subject="):
            contact_positions(info, Anatomy(trans))
        assert_at(info, MNI, trans=trans, subject="fsaverage")
        assert_at(info, MNI + SHIFT, trans=trans, **own)
        assert_at(info, MNI, False, trans=trans, **own)
    assert_at(implant(), MNI - SHIFT, False, **own)
    with pytest.raises(ValueError, match="cannot be read.*style='surface'"):
        contact_positions(in_mri, Anatomy(subject="absent", subjects_dir=tmp_path))


@pytest.mark.parametrize(
    ("positions", "message"),
    [
        (1000 * STRIP, "millimetres, so divide"),
        (STRIP / 1000, "multiply"),
        (STRIP + 0.128, "6 of 6 contacts would lie outside the head"),
        (np.nan * STRIP, "no positions"),
    ],
)
def test_impossible_positions_are_noticed(positions, message):
    with pytest.raises(ValueError, match=message):
        contact_positions(implant(positions), Anatomy())


def test_each_subject_gets_their_own_entry():
    trans = Transform("head", "mri")
    a, b = Anatomy(trans, {"b": "own"}).each(["a", "b"])
    assert (a.subject, b.subject) == (None, "own") and a.trans is b.trans is trans
    with pytest.raises(ValueError, match=r"keys \['c'\]"):
        Anatomy({"c": trans}).each(["a", "b"])
