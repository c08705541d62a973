import pytest
from devices import Faulty, ThirdParty, same_shots

from qiskit_lindblad import (
    CoefficientExperiment,
    Lindbladian,
    LindbladSampler,
    RunError,
    StructureExperiment,
    patchwise_design,
)

KINDS = [StructureExperiment, CoefficientExperiment]
OPTIONS = {"max_time": 1e-5, "shots": 2_000}
STILL = Lindbladian(num_qubits=2)


@pytest.mark.parametrize("progress", [True, False, None])
def test_progress_is_shown_when_asked_for(progress, capsys):
    StructureExperiment([0, 1], **OPTIONS).run(LindbladSampler(STILL), progress=progress)
    assert ("Running shots" in capsys.readouterr().err) == bool(progress)


@pytest.mark.parametrize("kind", KINDS)
def test_an_experiment_without_a_seed_resumes_from_its_arguments(kind, tmp_path):
    sampler = Faulty(LindbladSampler(STILL), {0: "dropped"})
    where = {"sampler": sampler, "checkpoint": tmp_path / "run.npz"}
    first = kind([0, 1], **OPTIONS)
    with pytest.raises(RunError):
        first.run(None, **where)
    sampler.reconnect()
    data = kind([0, 1], **OPTIONS).run(None, **where)
    assert sampler.spent == data.total_shots == 2_000
    assert data.preps == first._settings.prep_labels()
    assert same_shots(data, first.run(None, **where))


def test_other_experiments_without_a_seed_do_not_resume(tmp_path):
    def probing(label):
        return CoefficientExperiment([0, 1], patchwise_design([label], []), method="probes", **OPTIONS)

    where = {"sampler": LindbladSampler(STILL), "checkpoint": tmp_path / "run.npz"}
    probing("ZZ").run(None, **where)
    for other in probing("XI"), *(kind([0, 1], **OPTIONS) for kind in KINDS):
        with pytest.raises(ValueError, match="different run"):
            other.run(None, **where)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("max_time", "message"), [(50, "is in seconds"), (1e-10, "too short")])
def test_a_window_that_the_backend_cannot_use_costs_nothing(kind, max_time, message):
    backend, experiment = ThirdParty(), kind([0, 1], max_time=max_time, shots=2_000)
    for call in experiment.run, experiment.pubs, experiment.circuits:
        with pytest.raises(ValueError, match=message):
            call(backend)
    assert backend.calls == []


def test_an_experiment_prints_its_cost():
    text = "<StructureExperiment: 2,000 shots of 1 qubit in 2,000 settings, up to 9.62 µs>"
    assert repr(StructureExperiment([3], **OPTIONS)) == text
