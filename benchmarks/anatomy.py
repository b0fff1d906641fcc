"""Where sources are put in MNI, and whether a study keeps different ones apart."""

from pathlib import Path

import mne
import numpy as np
from evaluation import motor_tasks
from findings import run_parts
from nilearn.datasets import load_fsaverage
from scipy.spatial import ConvexHull

from mne_compactcnn import CompactCNNClassifier, fit_by_group
from mne_compactcnn.datasets import (
    band_noise,
    pink_noise,
    simulate_implant_study,
    simulate_study,
)
from mne_compactcnn.interpret import group_patterns

CLF = CompactCNNClassifier(random_state=0)
MNI = ["mni_x", "mni_y", "mni_z"]
N_STUDIES, N_DIPOLES, N_SUBJECTS, N_TRIALS, N_BACKGROUND = 10, 100, 10, 100, 60
SFREQ, N_TIMES = 128, 384


def unit(vectors):
    """Scale the last axis to a length of one."""
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


class Head:
    """The fields of the template's cortex at 64 electrodes, by boundary elements.

    The package fits dipoles in a sphere, so this head is not the one that it assumes.
    MNE ships the scalp and the inner skull; the outer skull is put between them.
    """

    def __init__(self, rng):
        centre, folder = [0, -0.018, 0.01], Path(mne.__file__).parent / "data/fsaverage"
        steps = np.arange(1000)
        z, turn = 1 - (2 * steps + 1) / len(steps), np.pi * (3 - np.sqrt(5)) * steps
        rays = np.c_[np.sqrt(1 - z**2)[:, None] * np.c_[np.cos(turn), np.sin(turn)], z]
        tris = ConvexHull(rays).simplices
        tris = np.where(np.linalg.det(rays[tris])[:, None] < 0, tris[:, ::-1], tris)

        def radii(name):
            points = mne.read_bem_surfaces(folder / name)[0]["rr"] - centre
            weights = np.exp(400 * (rays @ unit(points).T - 1))
            return weights @ np.linalg.norm(points, axis=1) / weights.sum(1)

        inner = radii("fsaverage-inner_skull-bem.fif")
        scalp = np.maximum(radii("fsaverage-head.fif"), inner + 0.008)
        outer = inner + np.minimum(0.006, (scalp - inner) / 2)
        shared = dict(tris=tris, np=len(rays), ntri=len(tris), coord_frame=5)
        surfaces = [
            dict(id=kind, sigma=sigma, rr=centre + r[:, None] * rays, **shared)
            for kind, sigma, r in ((4, 0.3, scalp), (3, 0.006, outer), (1, 0.3, inner))
        ]
        names = mne.channels.make_standard_montage("biosemi64").ch_names
        self.info = mne.create_info(names, SFREQ, "eeg").set_montage("colin27_1005")
        white = load_fsaverage()["white_matter"].parts.values()
        points = rng.choice(
            np.vstack([part.coordinates for part in white]), 4000, False
        )
        space = mne.setup_volume_source_space(
            pos=dict(rr=points / 1e3, nn=unit(points))
        )
        forward = mne.make_forward_solution(
            self.info, "fsaverage", space, mne.make_bem_solution(surfaces)
        )
        self.points = points[forward["src"][0]["vertno"]]
        self.gain = forward["sol"]["data"].reshape(len(names), -1, 3)

    def fields(self, vertices, axes):
        """Return ``(n, n_channels)``."""
        return np.einsum("cdk,dk->dc", self.gain[:, vertices], axes)

    def nearest(self, places):
        """Return the vertices next to places in mm."""
        return np.linalg.norm(self.points - places[:, None], axis=2).argmin(1)

    def epochs(self, vertices, axes, signs, rng):
        """Simulate 9-13 Hz sources whose power halves in one class, by their sign."""
        y = rng.permutation(N_TRIALS) % 2
        fields = self.fields(vertices, axes)
        fields *= 6e-6 / np.abs(fields).max(1, keepdims=True)
        sizes = rng.lognormal(0, 0.22, (N_TRIALS, len(fields)))
        sizes[np.outer(2 * y - 1, signs) > 0] *= np.sqrt(0.5)
        waves = band_noise(rng, (*sizes.shape, N_TIMES), SFREQ, (9, 13))
        others = self.fields(
            rng.choice(len(self.points), N_BACKGROUND),
            rng.standard_normal((N_BACKGROUND, 3)),
        )
        others *= 10e-6 / np.sqrt(np.mean(np.sum(others**2, axis=0)))
        data = fields.T @ (sizes[..., None] * waves)
        data += others.T @ pink_noise(rng, (N_TRIALS, N_BACKGROUND, N_TIMES), SFREQ)
        data += rng.normal(0, 1.5e-6, data.shape)
        events = np.c_[np.arange(N_TRIALS) * N_TIMES, 0 * y, y + 1]
        return mne.EpochsArray(data, self.info, events)


def shuffled(data, rng):
    """Count the sources that the subjects share when their labels are shuffled."""
    y = {name: rng.permutation(epochs.events[:, 2]) for name, epochs in data.items()}
    return len(group_patterns(fit_by_group(CLF, data, y)))


def dipoles(_, rng):
    """Plant one dipole anywhere in the cortex, and read its place from summary()."""
    head = Head(rng)
    vertices = rng.choice(len(head.points), N_DIPOLES)
    data = [head.epochs([v], rng.standard_normal((1, 3)), [1], rng) for v in vertices]
    rows = [model.summary().iloc[0] for model in fit_by_group(CLF, data).values()]
    found = np.array([row[MNI] for row in rows], float)
    errors = np.linalg.norm(found - head.points[vertices], axis=1)
    print(
        f"{np.isfinite(errors).sum()} of {N_DIPOLES} dipoles found, "
        f"{np.sum(errors <= 15)} within 15 mm; median, 90th percentile and largest "
        f"error {np.nanpercentile(errors, [50, 90, 100]).round(1)} mm",
        flush=True,
    )


def pairs(_, rng):
    """Plant two sources of one rhythm 4 cm apart, the first at the left hand area."""
    head, hand = Head(rng), np.array([-38, -22, 55])
    depths = np.linalg.norm(head.points - [0, -16, 4], axis=1)
    gaps = np.linalg.norm(head.points - hand, axis=1)
    partners = head.points[(np.abs(gaps - 40) < 1) & (depths > 55)]
    designs = {
        "one in each half of the subjects": [[1, 0], [0, 1]],
        "both in all, with opposite effects": [[1, -1]],
        "both in all, with the same effect": [[1, 1]],
    }
    for design, signs in designs.items():
        results = []
        for _ in range(N_STUDIES):
            places, data = np.array([hand, rng.choice(partners)]), {}
            axes = unit(unit(places - [0, -16, 4]) + rng.normal(0, 0.6, (2, 3)))
            for i in range(N_SUBJECTS):
                own = head.nearest(rng.normal(places, 5)), rng.normal(axes, 0.2)
                data[i] = head.epochs(*own, signs[i % len(signs)], rng)
            found = group_patterns(fit_by_group(CLF, data)).table[MNI].to_numpy()
            near = np.linalg.norm(found[:, None] - places, axis=2) <= 15
            results.append((near.any(0).all(), len(found), shuffled(data, rng)))
        apart, counts, false = np.transpose(results)
        print(
            f"{design}: a source within 15 mm of each in {apart.sum()} of {N_STUDIES} "
            f"studies; sources {counts.tolist()}; on shuffled labels {false.sum()}",
            flush=True,
        )


def neighbours(_, rng):
    """Count, in simulate_study, the mu sources and their subjects of the other kind."""
    for _ in range(N_STUDIES // 2):
        epochs, truth = simulate_study(neighbours=True, random_state=rng)
        data = {
            s: epochs[f"subject == '{s}'"] for s in epochs.metadata.subject.unique()
        }
        found = group_patterns(fit_by_group(CLF, data))
        mu = found.branches[found.table["peak_frequency"] < 15] >= 0
        sides = [np.bincount(truth.in_front[own], minlength=2).tolist() for own in mu]
        print(
            f"{len(found)} sources; subjects behind and in front in each of mu: "
            f"{sides}; {shuffled(data, rng)} on shuffled labels",
            flush=True,
        )


def implants(_, rng):
    """Hold the sources of ten patients against the three that they share."""
    for _ in range(2 * N_STUDIES):
        data, truth = simulate_implant_study(random_state=rng)
        table = group_patterns(fit_by_group(CLF, data)).table
        gaps = np.linalg.norm(table[MNI].to_numpy()[:, None] - truth.positions, axis=2)
        is_beta = table[["peak_frequency"]].to_numpy() < 40
        gaps[is_beta != (truth.bands[:, 1] < 40)] = np.inf
        print(
            f"{len(table)} sources in {table['n_subjects'].tolist()} patients; each "
            f"planted one is {gaps.min(0).round(1)} mm from the nearest; "
            f"{shuffled(data, rng)} on shuffled labels",
            flush=True,
        )


def motor(folder, _):
    """Print the motor subjects' sources, with the peak of each member's own map."""
    tasks = motor_tasks(folder)
    for task in "imagined hands", "imagined fists/feet":
        data = {name[:4]: runs for name, runs in tasks.items() if name.endswith(task)}
        found = group_patterns(fit_by_group(CLF, data))
        names, table = np.array(found.spatial_patterns.ch_names), found.table
        table["peaks"] = [
            names[np.abs(maps[~np.isnan(maps[:, 0])]).argmax(1)].tolist()
            for maps in found.subject_patterns
        ]
        columns = ["subjects", "peaks", "peak_channel", "peak_frequency", *MNI]
        print(f"{task}, {len(data)} subjects\n{table[columns].round().to_string()}")


if __name__ == "__main__":
    parts = motor, dipoles, pairs, neighbours, implants
    run_parts({part.__name__: part for part in parts}, __doc__)
