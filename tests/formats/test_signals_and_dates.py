"""Tables as laboratories store them: signals in any unit, stated errors, counts of pulses, and dates."""

from datetime import UTC, datetime
from io import StringIO

import numpy as np
import pytest
from places import FIXTURES, SHARED

from benchmarks import lab_tables
from qiskit_lindblad import LindbladResult, ShotData, fit

DELAYS = np.linspace(0, 300, 40)
DECAY = np.exp(-DELAYS / 100)
NOISE = np.random.default_rng(0).normal(0, 0.01, 40)


def table(heading, *columns, sweep="t1"):
    cells = np.broadcast_arrays(DELAYS, *columns)
    rows = (",".join(f"{cell:.9g}" for cell in row) for row in zip(*cells, strict=True))
    return ShotData.load(StringIO("\n".join([f"delay_us,{heading}", *rows])), sweep=sweep)


def assert_lasts_100_us(result, time):
    assert result.quality.ok and abs(time.value - 100e-6) < 3 * time.stderr < 12e-6


@pytest.mark.parametrize("number", range(6))
def test_a_signal_in_any_unit_is_as_good_as_in_a_plain_fit(number):
    trial = lab_tables.signal(number, np.random.default_rng([0, number]))
    assert trial.ok and abs(trial.found.value - trial.plain.value) < 0.5 * trial.plain.stderr
    assert 0.9 < trial.found.stderr / trial.plain.stderr < 1.7


@pytest.mark.parametrize("heading", ["signal", "P(1)"])
def test_an_echo_that_falls_to_zero_is_no_probability(heading, tmp_path):
    table(heading, DECAY + NOISE, sweep="echo").save(tmp_path / "echo.npz")
    result = fit(ShotData.load(tmp_path / "echo.npz"))
    assert_lasts_100_us(result, result.t2_echo[0])
    assert any("does not calibrate" in note for note in result.quality.notes)


def test_a_short_sweep_of_unknown_scale_does_not_assume_one():
    slow = np.exp(-DELAYS / 900) + NOISE
    plain = lab_tables.plain_fit(
        lambda t, rate, scale, level: level + scale * np.exp(-rate * t), DELAYS, slow, [1 / 900, 1, 0], None
    )
    rate = 1e-6 / fit(table("signal", slow)).t1[0]
    assert abs(rate.value - plain.value) < 0.2 * plain.stderr and rate.stderr == pytest.approx(
        plain.stderr, rel=0.2
    )


def test_calibration_points_fix_the_scale():
    rows = [f"{t:.3f},1,Z,{5 - 2 * p:.5f}" for t, p in zip(DELAYS, DECAY, strict=True)]
    data = ShotData.load(StringIO("\n".join(["delay_us,prep,basis,voltage_mV", "0,0,Z,5", *rows])))
    assert data._averages.is_calibrated and data._averages.ones == pytest.approx([0, *DECAY], abs=1e-4)


@pytest.mark.parametrize("heading", ["I,Q", "I (mV),Q (mV)", "Q_mV,I_mV", "im_V,re_V", "real,imag"])
def test_both_quadratures_count(heading):
    values = (DECAY + NOISE + 1j * NOISE[::-1]) * np.exp(0.05j) + 3 - 2j
    result = fit(table(heading, values.real, values.imag))
    assert_lasts_100_us(result, result.t1[0])


@pytest.mark.parametrize("heading", ["ones,shots", "true_count,false_count"])
def test_a_rising_t1_sweep_is_a_note(heading):
    ones = np.random.default_rng(1).binomial(1000, 0.97 - 0.95 * DECAY)
    result = fit(table(heading, ones, 1000 if "shots" in heading else 1000 - ones))
    assert_lasts_100_us(result, result.t1[0])
    assert any("rises" in note for note in result.quality.notes)


def test_a_stated_error_counts_unless_it_is_the_shot_noise():
    ones = (0.03 + 0.9 * DECAY + 2 * NOISE).round(3)
    assert table("P(1),error,shots", ones, 0.02, 1000)._averages.errors == pytest.approx(0.02)
    assert table("P(1),error,shots", ones, np.sqrt(ones * (1 - ones) / 1000).round(4), 1000)._averages is None


def test_a_column_that_changes_the_rows_never_passes_in_silence():
    with pytest.raises(ValueError, match=r"'num_pulses' holds '8'.*header time_us,ones,shots"):
        table("num_pulses,P(1)", 8, DECAY / 2, sweep="echo")
    assert table("num_pulses,P(1)", 1, DECAY / 2, sweep="echo").echoes.all()
    assert "flux_bias = 0.3, which was not used" in table("flux_bias,P(1)", 0.3, DECAY)._origin.notes[0]


def test_one_quadrature_leaves_the_side_of_a_second_line_open():
    times = np.arange(1, 121) / 10
    chances = 0.5 + 0.47 * np.exp(-times / 8) * (
        0.7 * np.cos(2 * np.pi * 0.8 * times) + 0.3 * np.cos(2 * np.pi * 2 * times)
    )
    rows = (
        f"{t},{ones},1000"
        for t, ones in zip(times, np.random.default_rng(0).binomial(1000, chances), strict=True)
    )
    result = fit(ShotData.load(StringIO("\n".join(["delay_us,ones,shots", *rows])), sweep="ramsey"))
    (offset,) = (flaw.size.value for flaw in result.flaws if "offset" in flaw.name)
    assert offset == pytest.approx(1.2e6, rel=0.01)
    assert any(
        "which side" in note and " 2,80" in note.replace("2,79", "2,80") for note in result.quality.notes
    )


def dated(text):
    return ShotData.load(StringIO(f'date,delay_us,p1\n"{text}",5,0.5'), sweep="t1")


@pytest.mark.parametrize(
    ("text", "clock"),
    [
        ("2026-03-01T10-15-30", (10, 15, 30)),
        ("2026-03-01T10-15-10", (10, 15, 10)),
        ("2026-03-01_10.15.10", (10, 15, 10)),
        ("2026_03_01 10h15m", (10, 15, 0)),
        ("20260301-101510", (10, 15, 10)),
        ("20260301101510", (10, 15, 10)),
        ("2026-03-01T10:15-10", (20, 15, 0)),
        ("2026-03-01T10-15-30+01:00", (9, 15, 30)),
        ("2026-03-01 10:15 UTC+2", (8, 15, 0)),
        ("1 March 2026 10:15 GMT-5:30", (15, 45, 0)),
        ("01.03.26 10:15", (10, 15, 0)),
    ],
)
def test_a_date_is_read_and_saved(text, clock, tmp_path):
    dated(text).save(tmp_path / "dated.npz")
    assert ShotData.load(tmp_path / "dated.npz").measured_at == datetime(2026, 3, 1, *clock, tzinfo=UTC)


@pytest.mark.parametrize("text", ["26-03-01", "26/03/01 10:15", "2026-03-01 10:15 CST"])
def test_an_ambiguous_date_is_refused_by_name(text):
    with pytest.raises(ValueError, match=f"line 2: The date '{text}' is ambiguous"):
        dated(text)


@pytest.mark.skipif(not SHARED.is_dir(), reason="the collected cases are not beside the checkout")
@pytest.mark.parametrize(
    ("name", "microseconds"),
    [
        ("echo_normalised", 100),
        ("echo_full_scale", 20),
        ("echo_only", 75),
        ("t1_volts", 30),
        ("iq_columns", 30),
        ("t1_rising", 30),
        ("true_false_counts", 30),
        ("rounded_with_errors", 100),
    ],
)
def test_the_collected_sweeps(name, microseconds):
    is_echo = name.startswith("echo")
    result = fit(ShotData.load(SHARED / "cases" / f"{name}.csv", sweep="echo" if is_echo else "t1"))
    time = (result.t2_echo if is_echo else result.t1)[0] * 1e6
    assert result.quality.ok and abs(time.value - microseconds) < 3 * time.stderr < 0.3 * microseconds
    assert result.t2_star[0].stderr == np.inf


def test_the_stored_result_of_a_signal_in_volts_opens_and_refits():
    stored = LindbladResult.load(FIXTURES / "uncalibrated_result_v4.npz")
    assert_lasts_100_us(stored, stored.t1[0])
    assert not stored.data._averages.is_calibrated
    again = fit(stored.data)
    assert list(again.parameters) == list(stored.parameters)
    assert again.t1[0].value == pytest.approx(stored.t1[0].value, abs=stored.t1[0].stderr / 2)
