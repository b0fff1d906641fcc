"""The torch module, against a plain implementation of the same formulas."""

import numpy as np
import pytest
import torch
from scipy.signal import freqz
from torch.nn.functional import conv1d

from mne_compactcnn import CompactCNN
from mne_compactcnn.nn._fir_design import design_fir, wavelet_packet
from mne_compactcnn.nn._runner import Runner

SIZES = dict(n_branches=3, n_taps=17, n_smooth=8, stride=4, n_lags=5, random_state=0)


def make(**options):
    module = CompactCNN(4, 2, **SIZES, **options).double().eval()
    module.envelope.weight.data += torch.linspace(0, 1, 8)  # no symmetry to hide in
    module.temporal.weight.data += 0.01 * data(*module.temporal.weight.shape)
    module.norm.running_mean += 0.1
    module.norm.running_var *= 0.5
    return module


def data(*shape):
    return torch.from_numpy(np.random.default_rng(0).standard_normal(shape))


def plain(module, x):
    def depthwise(x, kernel):
        return conv1d(x, kernel.flip(-1)[:, None], groups=len(kernel))

    band = depthwise(
        conv1d(x, module.spatial.weight[..., None]), module.temporal.kernel()
    )
    band = (band - 0.1) / np.sqrt(0.5 + module.norm.eps)
    kind = module.config["envelope"]
    if kind == "log_power":
        features = depthwise(band**2, torch.ones(3, 8).double()).sqrt().log1p()
    else:
        features = depthwise(band.abs(), module.envelope.weight.softmax(-1))
        features = (features + 1e-3).log() if kind == "log" else features
    every_sample = conv1d(features, module.head.weight, module.head.bias, dilation=4)
    return every_sample.flip(-1)[..., ::4].flip(-1)


@pytest.mark.parametrize("temporal", ["fir", "sinc"])
@pytest.mark.parametrize("envelope", ["abs", "log", "log_power"])
def test_fast_path_equals_plain_convolutions_with_gradients(temporal, envelope):
    module, x = make(temporal=temporal, envelope=envelope), data(2, 4, 131)
    inputs = [x.requires_grad_(), *(p for p in module.parameters() if p.requires_grad)]
    fast, slow = module(x), plain(module, x)
    torch.testing.assert_close(fast, slow)
    gradients = [torch.autograd.grad(y.sin().sum(), inputs) for y in (fast, slow)]
    for a, b in zip(*gradients, strict=True):
        assert a.abs().max() > 0
        torch.testing.assert_close(a, b)


@pytest.mark.parametrize("envelope", ["abs", "log", "log_power"])
def test_runner_equals_module(envelope):
    module, x = make(envelope=envelope), data(1, 4, 200)
    every_sample = Runner(module).push(x[0].numpy())
    expected = module(x)[0].T.detach().numpy()
    np.testing.assert_allclose(every_sample[module.receptive_field - 1 :: 4], expected)


@pytest.mark.parametrize("head", ["linear", "lstm", "bilstm"])
def test_an_output_sees_exactly_its_receptive_field(head):
    module = make(head=head)
    x = data(1, 4, module.receptive_field + 8).requires_grad_()
    (gradient,) = torch.autograd.grad(module(x)[0, 0, 1], x)
    seen = np.flatnonzero(gradient[0].abs().sum(0) > 1e-12)
    assert (seen[0], seen[-1]) == (4, module.receptive_field + 3)


@pytest.mark.parametrize("head", ["linear", "bilstm"])
def test_reordering_branches_changes_no_output(head):
    module, x = make(head=head), data(1, 4, 100)
    before, weight = module(x), module.spatial.weight.clone()
    module = module.select(torch.tensor([2, 0, 1]))
    torch.testing.assert_close(module(x), before)
    torch.testing.assert_close(module.spatial.weight[1], weight[0])


MIXED = dict(potentials=[0, 2], low_pass=5.5, n_idle=4, envelope="log")


@pytest.mark.parametrize("n_trends", [0, 1, 2])
@pytest.mark.parametrize("head", [{}, dict(head="lstm", blocks=[3, 1, 1])])
def test_runner_equals_a_module_with_potentials(n_trends, head):
    module, x = make(**MIXED, n_trends=n_trends, **head), data(1, 4, 201)
    module.head.weight.data += 0.3
    runner = Runner(module.float())
    every_sample, expected = runner.push(x[0].numpy()), module(x.float())[0].T.detach()
    np.testing.assert_allclose(every_sample[::4][-len(expected) :], expected, atol=1e-5)


def test_a_potential_is_a_low_pass_without_a_rectifier():
    module = CompactCNN(4, 2, **SIZES, potentials=[1], low_pass=4).eval()
    sources = data(1, 3, 64).float()
    expected = np.convolve(sources[0, 1], [0.25, 0.5, 0.25])[23:64:4]
    np.testing.assert_allclose(
        module.envelopes(sources)[0, 1].detach(), expected, atol=1e-4
    )


def test_potentials_reach_further_back_than_rhythms_but_not_beyond_the_field():
    module = make(**MIXED)
    x = data(1, 4, module.receptive_field + 8).requires_grad_()
    windows = module.windows(module.features(module.envelopes(module.spatial(x))))
    assert not windows[..., 1, :4].any() and windows[..., 0, :4].all()
    (gradient,) = torch.autograd.grad(module(x)[0, 0, 1], x)
    seen = np.flatnonzero(gradient[0].abs().sum(0) > 1e-12)
    assert (seen[0], seen[-1]) == (4, module.receptive_field + 3)


def test_kinds_follow_their_branches_when_reordered():
    module, x = make(**MIXED, head="bilstm", blocks=[3, 2]), data(1, 4, 100)
    module.head.weight.data += 0.3
    again = module.select(torch.tensor([1, 2, 0]))
    assert again.config["potentials"] == [1, 2]
    torch.testing.assert_close(again(x), module(x))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (dict(potentials=[3]), "potentials must be an integer"),
        (dict(potentials=[0], low_pass=12, n_idle=4), "takes 11 taps.*room for 8"),
        (dict(head="lstm", blocks=[2, 2]), "sum to n_lags=5"),
    ],
)
def test_module_refuses_lengths_that_do_not_fit(options, message):
    with pytest.raises(ValueError, match=message):
        make(**options)


def test_module_trains_alone():
    module = CompactCNN(4, 1, **SIZES, pool=True, dropout=0.1)
    x, y = data(32, 4, 120).float(), torch.arange(32)[:, None] % 2.0
    x[:, 1] *= 1 + 2 * y
    optimizer = torch.optim.Adam(module.parameters(), 0.03)
    for _ in range(80):
        optimizer.zero_grad()
        (loss := (module(x) - y).square().mean()).backward()
        optimizer.step()
    assert loss < 0.05


def test_module_refuses_short_input():
    with pytest.raises(ValueError, match="at least 40 samples"):
        make()(data(1, 4, 39))


def test_wavelet_filters_equal_pywavelets_and_ascend_in_frequency():
    pywt = pytest.importorskip("pywt")
    filters, impulse = wavelet_packet(), np.eye(256)[0]
    (low, high), *_ = pywt.swt(impulse, "bior6.8", level=3)
    gains = np.abs(np.fft.rfft(filters, 256))
    np.testing.assert_allclose(gains[:2], np.abs(np.fft.rfft([low, high])), atol=1e-9)
    assert (np.minimum(gains.argmax(1) // 16, 7) == np.arange(8)).all()


def test_designed_filter_keeps_slow_waves_and_mains_out_of_the_pattern():
    freqs = np.linspace(0, 500, 2001)
    psd = 1 / np.maximum(freqs, 1) ** 2 + 1e-1 * (np.abs(freqs - 50) < 1)
    taps, _ = design_fir(1.0 * (np.abs(freqs - 120) < 50), psd, 251, 25)
    pattern = psd * np.abs(freqz(taps, worN=freqs, fs=1000)[1])
    assert pattern[freqs < 55].max() < 0.1 * pattern[(freqs > 75) & (freqs < 165)].max()
