"""Every input form turned into one ``Recording``, and the format of a model's file."""

from ._annotations import align_target, is_break, labels_from_annotations
from ._channels import Layout, open_signal
from ._copies import skip_copies
from ._design import MAX_CONTRASTS, Design, make_design
from ._disk import blocks, spool, take
from ._folds import (
    MIN_GROUPS,
    N_FOLDS,
    group_folds,
    leave_out,
    stratified_group_folds,
    training_means,
)
from ._group_labels import read_groups
from ._groups import MIN_SAMPLE, NO_GROUPS, Groups
from ._hdf5 import read_file, write_file
from ._json import pack, unpack
from ._limits import (
    check_are_classes,
    check_n_channels,
    check_n_classes,
    check_size_of_y,
)
from ._masks import streaks, true_stretches
from ._provenance import Provenance
from ._recording import Recording
from ._samples import RawSamples
from ._schema import VERSION, from_entries, to_entries
from ._signal import (
    Pieces,
    Signal,
    Span,
    check_sfreq,
    from_array,
    from_mne,
    warn_if_dropped,
)
from ._store import (
    MAX_IN_MEMORY,
    MappedTrials,
    count_pieces,
    hold,
    overlapping,
    segment_lengths,
    subset,
)
from ._target_checks import (
    check_one_a_trial,
    refuse_time_first,
    warn_of_codes,
    warn_of_copies,
    warn_of_marks,
    warn_of_table,
)
from ._targets import (
    as_labels,
    as_numbers,
    conditions,
    known_labels,
    names_in,
    one_hot,
    other_codes,
    output_names,
    read_target,
    read_weights,
    target_channels,
)
