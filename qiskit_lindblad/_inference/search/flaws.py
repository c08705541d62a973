"""Which flaws of the apparatus a fit has to carry.

A flaw too weak to stand out on its own qubit still shifts that qubit's figures. So once a kind of flaw is seen to
be widespread on the device, every qubit or coupled pair carries it, and its doubt enters the error bars.
"""

from collections.abc import Iterable, Mapping, Sequence
from itertools import combinations, groupby
from math import comb

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from ..likelihood.linearisation import linearise
from ..likelihood.patches import MAX_REGISTER, Patch, choose_patches
from ..likelihood.posterior import Posterior, Priors
from ..observations import Observations
from ..parameters.block import Block, Flaw
from ..parameters.model import Model
from ..parameters.slow_noise import NONE
from ..parameters.terms import Kind
from ..tuning import TUNING
from .significance import efficient_scores

# A flaw's evidence as a standard score, by the positions that it is on.
Evidence = Mapping[tuple[int, ...], float]


def missing_flaws(
    model: Model, rows: Observations, priors: Priors, blocks: Sequence[Block], suspects: Iterable[Patch] = ()
) -> list[Flaw]:
    """The flaws that pass a score test. `suspects` are pairs of qubits to try besides those in a patch."""
    evidence = score_flaws(model, rows, priors, blocks, suspects)
    flaws = []
    for block, found in evidence.items():
        present = dict.fromkeys(_groups(model, block), np.inf)
        needed = _needed(block, {**found, **present}, model, rows) - present.keys()
        flaws += [
            f
            for group in block.candidates(model.width, [*found], rows.settings)
            for f in group
            if f.support in needed
        ]
    return flaws


def score_flaws(
    model: Model, rows: Observations, priors: Priors, blocks: Sequence[Block], suspects: Iterable[Patch] = ()
) -> dict[Block, Evidence]:
    """The evidence for each group that the model lacks, beyond that for earlier groups on the same pair."""
    patches = choose_patches(model)
    pairs = sorted({pair for patch in patches for pair in combinations(patch, 2)}.union(suspects))
    groups = [
        group
        for block in blocks
        for present in [_groups(model, block)]
        for group in block.candidates(model.width, pairs, rows.settings)
        if group[0].support not in present
    ]
    if not groups:
        return {}
    flaws = [flaw for group in groups for flaw in group]
    wider = model.adding(flaws)
    # So many columns for each qubit are affordable only in its own outcomes.
    alone = model.width > MAX_REGISTER and min(map(len, groups)) > TUNING.wide_group
    local = linearise(
        wider, rows, [(q,) for q in range(model.width)] if alone else choose_patches(model, flaws)
    )
    scores = efficient_scores(local, np.array([wider.index[flaw] for flaw in flaws]), priors)
    # What a missing term or another flaw adds to the scatter must not count as evidence.
    scale = np.sqrt(wider.by_parameter(local.dispersion())[scores.columns])
    raw = local.information.diagonal()[scores.columns]

    evidence: dict[Block, dict[tuple[int, ...], float]] = {block: {} for block in blocks}
    earlier: dict[tuple[int, ...], tuple[list[int], float, int]] = {}
    for group, end in zip(groups, np.cumsum([len(group) for group in groups]).tolist(), strict=True):
        block, _, support = group[0]
        places, known, used = earlier.get(support, ([], 0.0, 0)) if len(support) > 1 else ([], 0.0, 0)
        places = [*places, *range(end - len(group), end)]
        score, covariance = scores.score[places] / scale[places], scores.covariance[np.ix_(places, places)]
        chi2, dof = _chi2(score, covariance, raw[places])
        earlier[support] = places, chi2, dof
        signed = score[0] / np.sqrt(covariance[0, 0]) * dof
        evidence[block][support] = signed if block.one_sided else _standard_score(chi2 - known, dof - used)
    return dict(evidence)


def weigh_flaws(posterior: Posterior, blocks: Sequence[Block]) -> dict[Block, Evidence]:
    """The evidence for each group that the model has, by a Wald test with all else free."""
    model, evidence = posterior.optimum(), dict[Block, Evidence]()
    for block in blocks:
        if not (groups := _groups(model, block)):
            continue
        columns = np.array([model.index[flaw] for group in groups.values() for flaw in group])
        responses = posterior.responses(columns)
        covariance, values, found = posterior.score_covariance(responses), model.values[columns], {}
        for (support, group), end in zip(
            groups.items(), np.cumsum([*map(len, groups.values())]), strict=True
        ):
            part = slice(end - len(group), end)
            own = covariance[part, part]
            if block.one_sided:
                found[support] = values[part].sum() / np.sqrt(own.sum())
            else:
                # A direction that only the prior holds is no degree of freedom.
                dof = len(group) - np.trace(responses[columns[part], part]) / block.spread**2
                found[support] = _standard_score(values[part] @ np.linalg.solve(own, values[part]), dof)
        evidence[block] = found
    return evidence


def idle_flaws(posterior: Posterior, rows: Observations, blocks: Sequence[Block]) -> list[Flaw]:
    """The flaws that no longer pass. Of two lookalikes on the same qubits, only the later is named at a time."""
    model, idle, touched = posterior.model, list[Flaw](), set[tuple[int, ...]]()
    for block, found in reversed(weigh_flaws(posterior, blocks).items()):
        gone = found.keys() - _needed(block, found, model, rows) - touched
        idle += [flaw for support in sorted(gone) for flaw in _groups(model, block)[support]]
        touched |= gone
    return idle


def standing_out(evidence: Evidence, width: int, risk: float) -> set[tuple[int, ...]]:
    """The positions at which the flaw is certain, with this `risk` of naming any by chance."""
    return {support for support, z in evidence.items() if z > -ndtri(risk / comb(width, len(support)))}


def pooled_score(scores: Sequence[float], cap: float) -> float:
    """One standard score for all, in which no single one counts for more than `cap`."""
    return float(np.minimum(scores, cap).sum() / np.sqrt(len(scores)))


def _needed(block: Block, evidence: Evidence, model: Model, rows: Observations) -> set[tuple[int, ...]]:
    coupled = sorted({t.support for t in model.terms if t.kind == Kind.HAMILTONIAN and len(t.left) == 2})
    usual = [group[0].support for group in block.candidates(model.width, coupled, rows.settings)]
    needed = standing_out(evidence, model.width, block.risk)
    if not usual:
        return needed
    bar = -ndtri(block.risk / len(usual))
    scores = [evidence.get(support, 0.0) for support in usual]
    passing = {support for support, z in zip(usual, scores, strict=True) if z > bar}
    widespread = len(passing) >= TUNING.widespread * len(usual) or pooled_score(scores, bar) > -ndtri(
        block.risk / 2
    )
    return needed | (set(usual) if widespread else passing)


def _groups(model: Model, block: Block) -> dict[tuple[int, ...], list[Flaw]]:
    flaws = (flaw for flaw in model.flaws if flaw.block is block and flaw.part != NONE)
    return {support: list(group) for support, group in groupby(flaws, lambda flaw: flaw.support)}


def _chi2(score: NDArray, covariance: NDArray, raw: NDArray) -> tuple[float, int]:
    """χ² of a score and its degrees of freedom, without the directions that the model's own parameters mimic."""
    norms = np.sqrt(raw + 1e-6)
    sizes, directions = np.linalg.eigh(covariance / np.outer(norms, norms))
    distinct = sizes > 1e-3
    return float((((score / norms) @ directions)[distinct] ** 2 / sizes[distinct]).sum()), int(distinct.sum())


def _standard_score(chi2: float, dof: float) -> float:
    """The Gaussian score with the same tail, after Wilson and Hilferty."""
    return float((np.cbrt(chi2 / dof) - 1) * np.sqrt(4.5 * dof) + np.sqrt(2 / 9 / dof)) if dof > 0.5 else 0.0
