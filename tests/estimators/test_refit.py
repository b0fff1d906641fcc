"""What partial_fit shares with fit."""

from planted import corr, make_epochs

from mne_compactcnn import CompactCNNClassifier


def test_partial_fit_searches_the_given_bands():
    # The search stops at 400 Hz unless it is told otherwise.
    def day(seed):
        return make_epochs(seed, 24, sfreq=1200, band=(485, 515))

    clf = CompactCNNClassifier(1, bands=[(470, 530)], max_epochs=0, random_state=0)
    first = clf.fit(*day(0)).patterns_
    assert clf.partial_fit(*day(1)).branch_pvalues_[0] < 1e-10
    assert corr(clf.patterns_, first) > 0.99
