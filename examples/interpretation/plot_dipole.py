"""
From a pattern to its source
============================

This example localises the sources of a decoder, with dipoles and with sLORETA. A
spatial pattern is a source's field at the sensors, so it can be treated like an evoked
response. The EEG is **simulated**, with a mu and a beta dipole in each hemisphere,
beneath C3 and C4.
"""

# %%

# sphinx_gallery_thumbnail_number = 4
import matplotlib.pyplot as plt
import mne

from mne_compactcnn import CompactCNNClassifier
from mne_compactcnn.datasets import simulate_motor_imagery
from mne_compactcnn.interpret import fit_dipoles, plot_brain

mne.set_log_level("WARNING")
epochs, _ = simulate_motor_imagery(random_state=0)
epochs.set_eeg_reference(projection=True)  # MNE's inverse methods need this
model = CompactCNNClassifier(4, random_state=0).fit(epochs)
model.plot_patterns()

# %%
# The cap is one of MNE's template montages, so each source's dipole can be put on the
# template's brain without a head model. A poor fit means that a branch mixes several
# sources, or holds noise.

print(model.summary()[["peak_frequency", "mni_x", "mni_y", "mni_z", "gof"]].round())
plot_brain(model)

# %%
# ``fit_dipoles`` gives an ``mne.Dipole`` in head coordinates, for a head model of your
# own. Here that is a sphere. With an MRI, pass its BEM and ``trans`` instead.

sphere = mne.make_sphere_model("auto", "auto", epochs.info)
result = fit_dipoles(model, sphere)
for branch, position, fit in zip(
    result.branches, 1e3 * result.dipole.pos, result.dipole.gof, strict=True
):
    print(f"Branch {branch}: {position.round()} mm, goodness of fit {fit:.0f}%")
result.plot()

# %%
# The patterns are an ``Evoked`` with one "time" a branch, so MNE's inverse operators
# take them too. Here sLORETA images the leading branch on a grid in the sphere. A
# pattern is no average of trials: read the image's shape, and not its values.

grid = mne.setup_volume_source_space(pos=10, sphere=sphere)
forward = mne.make_forward_solution(model.info_, None, grid, sphere)
noise = mne.make_ad_hoc_cov(model.info_)
inverse = mne.minimum_norm.make_inverse_operator(model.info_, forward, noise)
image = mne.minimum_norm.apply_inverse(
    model.spatial_patterns_, inverse, method="sLORETA"
)
power = image.data[:, 0] ** 2
points, order = 1e3 * forward["source_rr"], power.argsort()

fig, axes = plt.subplots(1, 2, figsize=(8, 3.6), layout="constrained")
for ax, row, view in zip(axes, (1, 2), ("From above", "From behind"), strict=True):
    # The strongest points are drawn last, which gives a maximum projection.
    dots = ax.scatter(
        *points[order][:, [0, row]].T, 110, power[order] / power.max(), marker="s"
    )
    ax.plot(*1e3 * result.dipole.pos[0, [0, row]], "r+", ms=12, label="Dipole")
    ax.set(title=view, xlabel="x (mm)", ylabel=f"{'xyz'[row]} (mm)", aspect="equal")
axes[0].legend(loc="lower right")
fig.colorbar(dots, ax=axes, label="sLORETA power of branch 0, share of peak")
