"""One table words the diagnoses of every experiment."""

import pytest
from layer_oracle import circuit

from qiskit_lindblad import Lindbladian, LindbladSampler, ShotData, fit_layer, learn_layer
from qiskit_lindblad._data.steps import DELAY, DEPTH
from qiskit_lindblad._diagnostics.diagnosis import note, warning
from qiskit_lindblad._diagnostics.sentences import Topic
from qiskit_lindblad._diagnostics.wording import Wording
from qiskit_lindblad._tuning import TUNING


def test_a_diagnosis_is_worded_in_the_run_s_qubits_and_lengths():
    facts = {"chi2": 90, "dof": 9, "may_lack_term": False, "may_lack_slow_noise": True}
    idle = warning(Topic.MISFIT, [2, 0], worst=0.0, cause=note(Topic.BY_ALIASING), **facts)
    layer = idle._replace(facts={**idle.facts, "worst": 16})
    first = Wording([7, 3, 5], DELAY).sentence(idle)
    second = Wording([7, 3, 5], DEPTH).sentence(layer)
    assert "qubits 5 and 7 (χ² = 90 where 9 is expected, worst near 0 µs)" in first
    assert "short delays. Try slow_noise=True. The" in first
    assert "worst near 16 layers" in second and "short depths" in second


@pytest.mark.parametrize(
    ("jobs", "place"), [([], "at t = 5 µs are"), (["a"], "at t = 5 µs and of job a are")]
)
def test_a_part_of_a_sentence_needs_its_fact(jobs, place):
    spoilt = note(Topic.SPOILT, lengths=[5e-6], jobs=jobs, both=bool(jobs), share=0.1)
    assert f"The shots {place} spoilt" in Wording().sentence(spoilt)


def test_a_layer_s_warnings_advise_nothing_that_fit_layer_lacks(monkeypatch):
    layer = circuit(1, ("sx", 0))
    counts = [{"0": 500, "1": 500}] * 3
    one_state = ShotData.from_counts([0, 4, 8], ["0"] * 3, ["X"] * 3, counts, paulis="I")
    sampler = LindbladSampler(Lindbladian({"X": 0.02}, {("Z", "Z"): 0.003}), layer=layer, seed=1)
    data = learn_layer(None, layer, sampler=sampler, shots=20_000, seed=1, fit=False)
    monkeypatch.setattr(TUNING, "passes", 0)
    said = " ".join([*fit_layer(one_state, layer).quality.warnings, *fit_layer(data).quality.warnings])
    assert "determine no rotation" in said and "budget of work" in said
    assert "start=" not in said and "delay" not in said
