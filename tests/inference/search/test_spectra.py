"""Sweeps with several lines, echoed ZZ sweeps, and qubits whose T2 is far below T1."""

from itertools import product

import numpy as np
import pytest
from one_qubit import T1, T2, TIMES, TOMOGRAPHY, assert_near, counts, mentions, precessing, sizes_of
from places import SHARED

from benchmarks.hardware_counts import KILOHERTZ, SPLITTINGS, calibration
from benchmarks.models import sample
from benchmarks.sweeps import draw
from qiskit_lindblad import Lindbladian, LindbladSampler, ShotData, fit, learn
from qiskit_lindblad._data.settings import Settings

collected = pytest.mark.skipif(not SHARED.exists(), reason="the collected counts are not beside the checkout")


def lines(*spectrum):
    """From (share, frequency in Hz)."""
    return lambda t: sum(share * precessing(hertz)(t) for share, hertz in spectrum)


def sweeps(truth, curves, times, *, echo=False, **flaws):
    delays, preps, bases = zip(*((time, *curve) for curve, time in product(curves, times)), strict=True)
    return sample(
        truth, Settings.from_labels(delays, preps, bases, echo), 2000, seed=0, readout_error=0.02, **flaws
    )


@pytest.mark.parametrize("curves", [["1Z"], ["+X", "+Y"], ["+X"], ["+Xe"], ["1Z", "+X", "+Y", "+Xe"]])
def test_a_good_sweep_is_ok_and_says_once_that_there_was_no_search(curves):
    quality = fit(counts(curves)).quality
    assert quality.ok
    assert sum("search" in note for note in quality.notes) == 1


@pytest.mark.parametrize(
    ("centre", "split", "curves"),
    [(9e3, 13e3, "XY"), (-30e3, 4e3, "XY"), (2e3, 25e3, "XY"), (60e3, 9e3, "X"), (45e3, 2.5e3, "X")],
)
def test_parity_beats_give_their_centre_and_their_splitting(centre, split, curves):
    ramsey = lines((0.5, centre - split), (0.5, centre + split))
    result = fit(counts(["1Z", *(f"+{basis}" for basis in curves)], ramsey=ramsey))
    assert result.quality.ok and result.slow_noise[0].shape == "telegraph"
    assert_near(result.detuning[0], centre)
    assert_near(result.slow_noise[0].frequency, split)
    assert_near(result.t1[0], T1, within=0.03)
    assert_near(result.t2[0], T2)


def test_one_quadrature_cannot_tell_a_centre_from_a_like_splitting():
    result = fit(counts(["+X"], ramsey=lines((0.5, -4e3), (0.5, 22e3))))
    assert result.detuning[0].stderr == np.inf


def test_parity_that_is_not_quite_even_still_gives_the_centre():
    result = fit(counts(["+X", "+Y"], ramsey=lines((0.58, 12e3), (0.42, 30e3))))
    assert result.quality.ok
    assert_near(result.detuning[0], 21e3, within=0.01)


@pytest.mark.parametrize("curves", [["1Z", "+X", "+Y"], TOMOGRAPHY])
@pytest.mark.parametrize(("share", "offset"), [(0.1, 15e3), (0.25, -40e3), (0.04, 60e3)])
def test_an_excited_neighbour_gives_a_second_line_and_the_detuning_stays_the_main_one(curves, share, offset):
    result = fit(counts(curves, ramsey=lines((1 - share, 20e3), (share, 20e3 + offset)), shots=8000))
    assert result.quality.ok and not result.unexpected
    assert_near(result.detuning[0], 20e3, within=0.01)
    assert_near(result.t2[0], T2, within=0.05)
    assert_near(sizes_of(result)["second_line_share[0]"], share)
    assert_near(sizes_of(result)["second_line_offset[0]"], offset)


def test_parity_beside_an_excited_neighbour_gives_four_lines():
    ramsey = lines((0.425, 23e3), (0.425, 37e3), (0.075, -17e3), (0.075, -3e3))
    result = fit(counts(["+X", "+Y"], ramsey=ramsey, shots=8000))
    assert result.quality.ok
    assert_near(result.detuning[0], 30e3, within=0.01)
    assert_near(result.slow_noise[0].frequency, 7e3)
    assert_near(sizes_of(result)["second_line_offset[0]"], -40e3)


@pytest.mark.slow
def test_a_zz_ramsey_with_parity_beats_gives_the_shift():
    truth = Lindbladian.from_t1_t2(
        [T1] * 2, [T2] * 2, hamiltonian={"IZ": np.pi * 20e3, "ZZ": np.pi / 2 * 30e3}
    )
    curves = [(f"{bit}+", f"Z{axis}") for bit in "01" for axis in "XY"]
    result = fit(sweeps(truth, curves, TIMES, slow_noise={0: ("telegraph", 8e3)}))
    assert result.quality.ok
    assert_near(result.zz[0, 1], 30e3, within=0.01)
    assert_near(result.detuning[0], 20e3, within=0.01)


@pytest.mark.parametrize("seed", [5011, 5015, 5045, 5146, 5161])
def test_a_line_that_a_relaxing_partner_adds_leads_to_no_alias(seed):
    """On these sweeps a fit of two lines ends beyond the Nyquist frequency."""
    data, _, figures = draw("zz-ramsey", np.random.default_rng([seed, 6]))
    assert_near(fit(data).zz[0, 1], figures["ZZ"])


@pytest.mark.parametrize("shift", [-90e3, 40e3])
def test_an_echo_on_both_qubits_gives_the_shift_from_one_sweep(shift):
    truth = Lindbladian.from_t1_t2([T1] * 2, [T2] * 2, hamiltonian={"IZ": 3e4, "ZZ": np.pi / 2 * shift})
    result = fit(sweeps(truth, [("0r", "IX")], TIMES / 2, echo=True))
    assert result.quality.ok
    assert_near(result.zz[0, 1], shift, within=0.01)
    assert result.detuning[0].stderr == np.inf


def test_an_echo_beside_an_uncoupled_qubit_gives_no_shift():
    result = fit(sweeps(Lindbladian.from_t1_t2([T1] * 2, [T2] * 2), [("0+", "IX")], TIMES, echo=True))
    assert not result.zz
    assert_near(result.t2_echo[0], T2, within=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("coupled", [True, False])
def test_a_splitting_that_two_superposed_qubits_share_is_their_shift_only_if_it_fits_better(coupled):
    terms = {"IZ": np.pi * 20e3, "ZI": np.pi * -12e3} | ({"ZZ": np.pi / 2 * -50e3} if coupled else {})
    noise = {} if coupled else dict.fromkeys((0, 1), ("telegraph", 25e3))
    truth = Lindbladian.from_t1_t2([T1] * 2, [T2] * 2, hamiltonian=terms)
    result = fit(
        sweeps(truth, [("++", basis) for basis in ("IX", "IY", "XI", "YI")], TIMES, slow_noise=noise)
    )
    assert result.hamiltonian_terms.keys() == terms.keys()
    for label, value in terms.items():
        assert_near(result.hamiltonian_terms[label], value, within=0.02)


def test_stored_tomography_of_a_short_t2_uses_its_long_delays_for_t1():
    result = fit(counts(TOMOGRAPHY, ramsey=precessing(10e3, 5e-6), shots=8000))
    assert result.quality.ok and result.window == TIMES[-1]
    assert_near(result.t1[0], T1, within=0.01)
    assert_near(result.t2[0], 5e-6, within=0.05)


@pytest.mark.slow
def test_learn_gives_a_short_t2_and_a_long_t1_delays_of_their_own():
    sampler = LindbladSampler(Lindbladian.from_t1_t2([250e-6], [4e-6]), readout_error=0.01, seed=0)
    result = learn(None, [0], sampler=sampler, shots=200_000, seed=0)
    assert result.quality.ok
    assert_near(result.t1_decay[0], 250e-6, within=0.015)
    # The echo time rests on the echoes alone, unless the decay is known to be exponential.
    assert_near(result.t2_echo[0], 4e-6, within=0.05)
    assert_near(fit(result.data, slow_noise=False).t2_echo[0], 4e-6, within=0.03)


@collected
@pytest.mark.parametrize(
    ("name", "t1", "t2", "detuning", "note"),
    [
        ("parity_beats", 230e-6, 120e-6, 9e3, "charge parity"),
        ("weak_second_line", 230e-6, None, 20e3, "second line"),
        ("spoilt_first_delay", 230e-6, 60e-6, 20e3, "t = 0 µs are spoilt"),
        ("short_t2_long_t1", 250e-6, 4e-6, None, "multiples"),
    ],
)
def test_collected_files(name, t1, t2, detuning, note):
    result = fit(ShotData.load(SHARED / "cases" / f"{name}.csv"))
    assert result.quality.ok and mentions(result.quality.notes, note)
    for figure, value in (result.t1, t1), (result.t2, t2), (result.detuning, detuning):
        if value:
            assert_near(figure[0], value, within=0.07)


@collected
@pytest.mark.parametrize("name", ["qibocal_jazz", "qibocal_zz_ramsey"])
def test_published_zz_sweeps_agree_with_their_authors(name):
    result = fit(ShotData.load(SHARED / "data" / f"{name}.csv"))
    assert result.quality.ok
    assert_near(result.zz[0, 1], 304.8e3, within=0.005)


@pytest.mark.slow
@collected
@pytest.mark.parametrize("options", [{}, {"start": calibration()}, {"start": calibration(), "search": False}])
def test_published_ramsey_counts_agree_with_their_authors(options):
    result = fit(ShotData.load(SHARED / "data" / "ibm_cusco_3q.csv"), **options)
    assert result.quality.ok and result.quality.chi2_per_dof < 1.1
    for label, kilohertz in KILOHERTZ.items():
        assert result.hamiltonian_terms[label].value == pytest.approx(2e3 * np.pi * kilohertz, rel=0.02)
    for qubit in 0, 2:
        assert_near(result.slow_noise[qubit].frequency, SPLITTINGS[qubit])


@pytest.mark.slow
@pytest.mark.parametrize("offset", [-3e3, 2e3, 4e3])
def test_a_line_too_weak_to_fit_stays_within_the_error_bar_of_the_detuning(offset):
    """The decay is not exponential, and its free shape hides the line. Shot noise alone gives ± 11 Hz."""

    def ramsey(times):
        return lines((0.985, 20e3), (0.015, 20e3 + offset))(times) * np.exp(-((times / 70e-6) ** 1.5))

    found = [fit(counts(TOMOGRAPHY, ramsey=ramsey, shots=40_000, seed=seed)).detuning[0] for seed in range(3)]
    assert max(detuning.stderr for detuning in found) < 100
    assert abs(np.mean([(detuning.value - 20e3) / detuning.stderr for detuning in found])) < 2
