"""An object of the wrong kind gets a short message that names its type."""

import pytest
from made_up import made_up
from matplotlib.figure import Figure

import qiskit_lindblad as ql
from qiskit_lindblad import plots, protocol

MODEL = ql.Lindbladian({"ZZ": 5e4})
RESULT = made_up(MODEL)


@pytest.mark.parametrize(
    "call",
    [
        ql.Lindbladian,
        ql.Lindbladian.from_backend,
        ql.LindbladSampler,
        ql.LindbladSimulator,
        ql.learn,
        ql.CoefficientAnalysis,
        ql.StructureAnalysis().run,
        RESULT.data.merge,
        protocol.dual_graph,
        protocol.norm_bound,
        lambda result: protocol.grid_warning(result, None, 1e-6),
        lambda result: ql.plan(ql.LindbladSampler(MODEL), prior=result),
        lambda result: plots.plot_coefficients(result, reference=result),
    ],
)
def test_a_result_in_the_wrong_place_is_named_and_not_printed(call):
    with pytest.raises(TypeError, match=r"\A.*, not an object of type LindbladResult\.\Z"):
        call(RESULT)


@pytest.mark.parametrize("ax", [Figure(), Figure().subplots(1, 2)])
def test_a_plot_needs_one_axes(ax):
    with pytest.raises(TypeError, match="one Matplotlib Axes"):
        plots.plot_chip(RESULT, ax=ax)


@pytest.mark.parametrize("error", [{0: 0.01}, "low", [0.1, [0.1, 0.2]]])
def test_a_readout_error_that_is_no_array_is_named(error):
    with pytest.raises(ValueError, match="readout_error must be one number"):
        ql.LindbladSampler(MODEL, readout_error=error)
