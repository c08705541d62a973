"""The ablation changes what it says, and only for as long as it says."""

from dataclasses import asdict

import pytest

from benchmarks.ablation.__main__ import main
from benchmarks.ablation.switches import constants, parse, recorded
from qiskit_lindblad._inference.search import elimination, thresholds
from qiskit_lindblad._tuning import TUNING


def test_every_constant_has_a_switch_that_changes_it_alone_and_is_undone():
    tuned = asdict(TUNING)
    for name in constants():
        for switch in parse(name):
            with switch.applied():
                assert [key for key, value in vars(TUNING).items() if value != tuned[key]] == [name]
    assert asdict(TUNING) == tuned


def test_a_function_is_stubbed_where_it_was_imported_and_beside_a_constant():
    (switch,) = parse("_inference.search.thresholds:threshold=argument1+growth=7")
    with switch.applied():
        assert (elimination.threshold(None, 5), TUNING.growth) == (5, 7)
    assert elimination.threshold is thresholds.threshold


def test_only_what_is_read_is_recorded():
    with recorded() as reads:
        _ = TUNING.growth
    _ = TUNING.margin
    assert reads.anywhere.intersection(constants()) == {"growth"}
    assert not reads.by_design


@pytest.mark.slow
def test_a_study_tells_a_constant_that_matters_from_one_that_does_not_or_is_not_read(tmp_path, capsys):
    options = ["--cases", "sweeps", "--shots", "30000", "--keep", str(tmp_path)]
    main(["least_design_rank=0", "most_steps=60", "most_weight", *options])
    printed = capsys.readouterr().out
    assert "least_design_rank=0: moves 1 of the 1 cases" in printed
    assert "most_steps=60: moves 0 of the 1 cases" in printed
    assert "most_weight" in next(line for line in printed.splitlines() if line.startswith("no case reads"))
    assert [path.name for path in tmp_path.iterdir()] == ["sweeps-1000-30000.pickle"]


@pytest.mark.parametrize("switch", ["no_such_constant", "_inference.work:no_such_function"])
def test_an_unknown_switch_is_refused_before_any_shot_is_taken(switch, capsys):
    with pytest.raises(SystemExit):
        main([switch])
    assert "no_such" in capsys.readouterr().err
