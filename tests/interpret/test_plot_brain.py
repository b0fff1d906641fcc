"""Models' sources on a brain, in their tables and in the report."""

import sys
from copy import deepcopy

import matplotlib.pyplot as plt
import mne
import numpy as np
import pytest
from heads import (
    STRIP,
    decoder_of,
    field_of,
    implant,
    template_cap,
    to_head,
    write_subject,
)
from scipy.spatial import ConvexHull

from mne_compactcnn import (
    CompactCNNClassifier,
    CompactCNNRegressor,
    fit_by_group,
    read_compactcnn,
)
from mne_compactcnn.datasets import simulate_implant_study
from mne_compactcnn.interpret import add_to_report, group_patterns, plot_brain

MNI = ["mni_x", "mni_y", "mni_z"]
FIELD = 1e-5 * np.array([0, 0.1, 0.4, 1, 0.4, 0.1])  # largest at y = -20 mm
MIRROR = np.array([-1, 1, 1])


def patient(positions=STRIP, field=FIELD, frame="mni_tal", **options):
    return decoder_of(field, implant(positions, frame), **options)[0]


def drawn(ax, label):
    """The places of a row's marks in one view, in millimetres along the row."""
    found = [a.get_offsets() for a in ax.collections if a.get_label() == label]
    return np.vstack([np.empty((0, 2)), *found])


def text_of(fig):
    return " ".join(" ".join(t.get_text().split()) for t in fig.findobj(plt.Text))


@pytest.fixture(scope="module")
def one():
    return decoder_of(FIELD, implant())


@pytest.fixture(scope="module")
def patients():
    """Two with one source under other contacts, and three whose sources differ."""
    return {
        "a": patient(),
        "$b$": patient(STRIP[:5] + [0, 0.025, 0], np.r_[FIELD[2:], 0], seed=1),
        "right": patient(STRIP * MIRROR, seed=2),
        "alpha": patient(STRIP + [0.003, 0, 0], freq=8, seed=3),
        "far": patient(STRIP + [-0.02, 0, -0.035], seed=4),
    }


@pytest.mark.parametrize("style", ["glass", "surface"])
def test_a_left_strip_is_on_the_left_with_its_peak_darkest(one, style):
    ax = plot_brain(one[0], style=style).axes[0]
    assert "Largest at G4, MNI −40, −20, 60 mm" in ax.get_title()
    assert len(drawn(ax, "contacts left")) == 6 and not len(drawn(ax, "contacts right"))
    above = drawn(ax, "contacts above")
    assert above[-1, 1] - above[:, 1].min() == pytest.approx(30)  # the peak is on top
    right = plot_brain(patient(STRIP * MIRROR), style=style).axes[0]
    np.testing.assert_allclose(
        drawn(right, "contacts above") - above, [[80, 0]] * 6, 0, 1
    )


def test_positions_are_in_the_summary_and_survive_a_file(one, tmp_path):
    one[0].save(tmp_path / "model.h5")
    row = read_compactcnn(tmp_path / "model.h5").summary().iloc[0]
    assert row[MNI].tolist() == pytest.approx([-40, -20, 60]) and np.isnan(row.gof)


def test_an_unknown_frame_is_refused_and_can_be_named_after_the_fit():
    clf = patient(frame="head")
    with pytest.raises(ValueError, match="cannot be taken to MNI"):
        plot_brain(clf)
    assert clf.summary()[MNI].isna().all(axis=None)
    with pytest.raises(ValueError, match="but not of which"):
        clf.summary(trans=mne.Transform("head", "mri"))
    assert clf.summary(trans=mne.Transform("head", "mni_tal")).mni_x[0] == -40
    clf.info_.set_montage(implant().get_montage(), verbose="error")
    assert "MNI −40, −20, 60 mm" in text_of(plot_brain({"only": clf}))


def test_a_subjects_own_cortex_needs_no_way_to_mni(tmp_path):
    (tmp_path / "own/surf").mkdir(parents=True)
    for side, x in ("lh", -35), ("rh", 35):
        corners = np.vstack([np.diag([30.0, 80, 60]), -np.diag([30.0, 80, 60])])
        triangles = ConvexHull(corners).simplices
        mne.write_surface(
            tmp_path / f"own/surf/{side}.pial", corners + [x, 0, 0], triangles
        )
    clf, own = patient(frame="mri"), dict(subject="own", subjects_dir=tmp_path)
    ax = plot_brain(clf, style="surface", **own).axes[0]
    assert len(drawn(ax, "contacts left")) == 6 and "MNI" not in ax.get_title()
    write_subject(tmp_path, [0, 0, -10])
    again = plot_brain(clf, style="surface", **own).axes[0]
    assert "MNI −40, −20, 50 mm" in again.get_title()
    np.testing.assert_allclose(
        drawn(again, "contacts left"), drawn(ax, "contacts left")
    )


def test_contacts_without_a_position_are_counted(one):
    clf = deepcopy(one[0])
    clf.info_["chs"][3]["loc"][:3] = np.nan
    words = text_of(plot_brain(clf))
    assert "G4, which has no position" in words and "not drawn: 1" in words


def test_a_model_without_a_source_shows_its_coverage(one):
    clf = CompactCNNClassifier(1, bands=[(15, 25)], max_epochs=0)
    clf.fit(one[1], np.arange(20) // 2 % 2)
    fig, ax = plt.subplots()
    assert plot_brain(clf, axes=ax) is fig and len(drawn(ax, "unshown left")) == 6
    assert "NOT SUPPORTED" in text_of(plot_brain(clf, branches="all"))


def test_eeg_is_drawn_as_a_dipole_at_its_place():
    info, place = template_cap(), np.array([38, -22, 55])
    field = field_of(info, mne.make_sphere_model("auto", "auto", info), to_head(place))
    models = [decoder_of(field, info, seed=seed)[0] for seed in (0, 1)]
    row = models[0].summary().iloc[0]
    assert np.linalg.norm(row[MNI] - place) < 3 and row.gof > 99
    ax = plot_brain(models[0]).axes[0]
    assert len(drawn(ax, "dipoles right")) == 1 and not len(drawn(ax, "dipoles left"))
    assert "goodness of fit 100%" in ax.get_title()
    found = group_patterns(models)
    assert np.linalg.norm(found.table[MNI].iloc[0] - place) < 3
    assert len(drawn(plot_brain(found).axes[0], "dipoles right")) == 2


@pytest.mark.slow
def test_tangential_dipoles_4_cm_apart_stay_apart_though_their_maps_are_alike():
    info = template_cap()
    sphere = mne.make_sphere_model("auto", "auto", info)
    fields = [field_of(info, sphere, to_head([x, -22, 52])) for x in (-40, 0)]
    assert np.corrcoef(fields)[0, 1] > 0.8
    models = [decoder_of(fields[i % 2], info, 11, i)[0] for i in range(4)]
    assert sorted(group_patterns(models).subjects) == [[0, 2], [1, 3]]


def test_patients_are_matched_by_place_and_spectrum(patients):
    found = group_patterns(patients)
    assert found.subjects == [["a", "$b$"]] and found.spatial_patterns is None
    row = found.table.iloc[0]
    assert row[MNI].tolist() == pytest.approx([-40, -17.5, 60]) and row.n_covered == 3
    np.testing.assert_allclose(found.subject_positions[0, :2, 1], [-20, -15])
    assert np.isnan(found.subject_positions[0, 2:]).all()
    brain, spectrum, course = found.plot().axes[:3]
    assert "2 of the 3 subjects with contacts there" in text_of(brain)
    assert spectrum.get_title() == "Peak 20 Hz" and course.collections


def test_every_recorded_contact_is_in_every_row(patients):
    shared, rest = plot_brain(patients).axes[:2]
    counts = [
        [len(drawn(ax, f"{kind} above")) for kind in ("contacts", "unshown")]
        for ax in (shared, rest)
    ]
    assert counts == [[11, 18], [18, 11]]
    assert "Not shared: 3 supported branches" in rest.get_title()


def test_the_two_hemispheres_share_no_source():
    medial = STRIP * [0.2, 1, 0.1]
    assert not len(group_patterns([patient(medial), patient(medial * MIRROR, seed=1)]))


def test_a_patient_without_a_frame_is_named_and_can_get_their_own(patients):
    models = {"a": patients["a"], "lost": patient(STRIP + [0, 0.012, 0], frame="head")}
    with pytest.warns(RuntimeWarning, match="different places.*'lost'"):
        with pytest.raises(ValueError, match="'lost'.*cannot be taken to MNI"):
            plot_brain(models)
    found = group_patterns(models, trans={"lost": mne.Transform("head", "mni_tal")})
    assert found.table["mni_y"].tolist() == pytest.approx([-14])


def test_bad_arguments_are_refused(one, patients):
    with pytest.raises(ValueError, match="style"):
        plot_brain(one[0], style="3d")
    with pytest.raises(ValueError, match="those of one model"):
        plot_brain(patients, branches="all")
    with pytest.raises(ValueError, match="placed by group_patterns"):
        plot_brain(group_patterns(patients), trans="fsaverage")
    with pytest.raises(TypeError, match="fitted CompactCNN"):
        plot_brain("model.h5")


@pytest.mark.slow
def test_the_report_has_the_figure_or_says_why_not(one, patients, monkeypatch):
    def page(*args, **options):
        report = mne.Report(verbose=False)
        add_to_report(report, *args, n_refits=0, **options)
        return "".join(report.html)

    data = one[1], np.arange(20) % 2
    for own in page(one[0], *data), page(group_patterns(patients)):
        assert "On the brain" in own and "MNI −40, −" in own
    lost = page(patient(frame="head"), *data)
    assert "On the brain" not in lost and "cannot be taken to MNI" in lost
    monkeypatch.setitem(sys.modules, "nilearn", None)
    assert "mne-compactcnn[brain]" in page(group_patterns(patients))


@pytest.mark.slow
def test_ten_simulated_patients_give_their_shared_sources_and_no_other():
    data, truth = simulate_implant_study(random_state=100)
    table = group_patterns(
        fit_by_group(CompactCNNClassifier(random_state=0), data)
    ).table
    is_near = (
        np.linalg.norm(table[MNI].to_numpy()[:, None] - truth.positions, axis=2) < 10
    )
    peaks = table[["peak_frequency"]].to_numpy()
    matches = is_near & (peaks >= truth.bands[:, 0]) & (peaks <= truth.bands[:, 1])
    assert matches.sum(0).tolist() == matches.sum(1).tolist() == [1, 1, 1]


def test_real_contacts_are_drawn_only_if_they_are_in_mni(data_dir):
    raw = mne.io.read_raw(data_dir / "hearing_ecog/hearing_ecog_raw.fif.gz").crop(0, 30)
    reg = CompactCNNRegressor(1, max_epochs=0)
    with pytest.raises(ValueError, match="cannot be taken to MNI"):
        plot_brain(reg.fit(raw, "loudness"))
    raw = mne.io.read_raw(next(data_dir.glob("gripforce/**/*.vhdr")))
    file = next(data_dir.glob("gripforce/**/*electrodes.tsv"))
    places = np.loadtxt(file, skiprows=1, max_rows=9, usecols=(1, 2, 3))
    montage = mne.channels.make_dig_montage(
        dict(zip(raw.ch_names[:9], places, strict=True)), coord_frame="mni_tal"
    )
    types = dict(zip(raw.ch_names, ["dbs"] * 3 + ["ecog"] * 6 + ["misc"], strict=True))
    raw.set_channel_types(types, on_unit_change="ignore")
    raw.set_montage(montage, verbose="error")
    ax = plot_brain(reg.fit(raw, "MOV_RIGHT"), branches=0).axes[0]
    assert len(drawn(ax, "contacts right")) == 9 and not len(drawn(ax, "contacts left"))
