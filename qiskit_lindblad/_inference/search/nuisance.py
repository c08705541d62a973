"""Which nuisance parameters a fit has to carry.

A control error too weak to stand out on its own qubit still shifts that qubit's figures. So once a kind is seen to be
widespread on the device, every qubit or coupled pair carries it, and its uncertainty enters the error bars.
"""

from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations, groupby
from math import comb

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from ..._tuning import TUNING
from ..likelihood.linearisation import map_marginals, nuisance_discount
from ..likelihood.marginals import Marginal, inverse_with_priors
from ..likelihood.patches import Patch, home_patches
from ..likelihood.posterior import Posterior, Priors
from ..observations import Observations
from ..parameters.block import Block, Nuisance
from ..parameters.model import Model
from ..parameters.slow_noise import NONE, SLOW_NOISE
from ..parameters.terms import Kind
from .scans.mean_field import MeanField
from .scans.singles import odd_qubits

# A nuisance parameter's evidence as a standard score, by the positions that it is on.
Evidence = Mapping[tuple[int, ...], float]


def missing_nuisances(
    model: Model, rows: Observations, priors: Priors, blocks: Sequence[Block], patches: Sequence[Patch]
) -> list[Nuisance]:
    """The nuisance parameters on these patches that pass a score test."""
    nuisances = []
    scoring = _score_by_sample if len(patches) > 2 * TUNING.sampled_patches else score_evidence
    for block, found in scoring(model, rows, priors, blocks, patches).items():
        present = dict.fromkeys(_groups(model, block), np.inf)
        needed = _needed(block, {**found, **present}, model, rows) - present.keys()
        groups = block.candidates(model.width, sorted(needed), rows.settings)
        nuisances += [nuisance for group in groups for nuisance in group if nuisance.support in needed]
    return nuisances


def _score_by_sample(
    model: Model, rows: Observations, priors: Priors, blocks: Sequence[Block], patches: Sequence[Patch]
) -> dict[Block, Evidence]:
    """Score a sample of the patches and those that misfit, and the rest only for kinds that are common in those."""
    odd = odd_qubits(MeanField.of(model, rows))
    stride = len(patches) // TUNING.sampled_patches
    sample = list(
        dict.fromkeys(
            [*patches[::stride], *(p for p, own in home_patches(patches).items() if odd.intersection(own))]
        )
    )
    # Slow noise is nearly dephasing, so it hardly shows as misfit.
    others = [block for block in blocks if block is not SLOW_NOISE]
    evidence = score_evidence(model, rows, priors, others, sample)
    common = _common(evidence)
    if common:
        # One kind or another looks common by chance in every fifth sample, and all patches cost several samples.
        second = score_evidence(model, rows, priors, common, patches[stride // 2 :: stride])
        evidence |= {block: {**second[block], **evidence[block]} for block in common}
        common = _common({block: evidence[block] for block in common})
    slow = [SLOW_NOISE] if SLOW_NOISE in blocks else []
    singles = sorted({(qubit,) for patch in patches for qubit in patch})
    return evidence | score_evidence(model, rows, priors, slow + common, patches if common else singles)


def _common(evidence: Mapping[Block, Evidence]) -> list[Block]:
    """The kinds whose mean score is high, without the help of a few large ones."""
    scores = {block: np.minimum([*found.values()], 3) for block, found in evidence.items() if found}
    return [block for block, own in scores.items() if own.mean() > TUNING.sampled_score]


def score_evidence(
    model: Model, rows: Observations, priors: Priors, blocks: Sequence[Block], patches: Sequence[Patch]
) -> dict[Block, Evidence]:
    """The evidence for each group that the model lacks, in one patch whose parameters are all free to adjust."""
    homes: dict[Patch, Patch] = {
        (qubit,): patch for patch, qubits in home_patches(patches).items() for qubit in qubits
    }
    pairs: dict[Patch, Patch] = {pair: patch for patch in patches for pair in combinations(patch, 2)}
    groups: dict[Patch, list[list[Nuisance]]] = {}
    for block in blocks:
        present = _groups(model, block)
        for group in block.candidates(model.width, sorted(pairs), rows.settings):
            if (support := group[0].support) not in present and (
                home := homes.get(support) or pairs.get(support)
            ):
                groups.setdefault(home, []).append(group)
    evidence: dict[Block, dict[tuple[int, ...], float]] = {block: {} for block in blocks}
    if not groups:
        return dict(evidence)
    wider = model.adding(nuisance for own in groups.values() for group in own for nuisance in group)
    precision = priors.around(wider, rows.window)[1]
    precision[[i for i, key in enumerate(wider.keys) if key not in model.index]] = np.inf

    def judge(part: Marginal) -> list[tuple[Nuisance, float]]:
        return list(_judge(part, wider, precision, groups[part.patch]))

    for found in map_marginals(judge, wider, rows, list(groups), lambda _: False):
        for (block, _, support), score in found:
            evidence[block][support] = score
    return dict(evidence)


def _judge(
    part: Marginal, model: Model, precision: NDArray, groups: list[list[Nuisance]]
) -> Iterator[tuple[Nuisance, float]]:
    """A group counts only for what it adds to the earlier groups on the same qubits."""
    information, score = part.normal_equations()
    response = information @ inverse_with_priors(information, precision[part.columns])
    # What a missing term or another nuisance parameter adds to the scatter must not count as evidence.
    score = (score - response @ score) / np.sqrt(nuisance_discount(part.chi2))
    covariance = information - response @ information
    lane = {column: i for i, column in enumerate(part.columns)}
    earlier: dict[tuple[int, ...], tuple[list[int], float, int]] = {}
    for group in groups:
        block, _, support = group[0]
        lanes, known, used = earlier.get(support, ([], 0.0, 0))
        lanes = lanes + [lane[column] for nuisance in group if (column := model.index[nuisance]) in lane]
        chi2, dof = _chi2(score[lanes], covariance[np.ix_(lanes, lanes)], information.diagonal()[lanes])
        earlier[support] = lanes, chi2, dof
        signed = np.sign(score[lanes].sum()) * np.sqrt(chi2)
        yield group[0], signed if block.one_sided else _standard_score(chi2 - known, dof - used)


def wald_evidence(posterior: Posterior, blocks: Sequence[Block]) -> dict[Block, Evidence]:
    """The evidence for each group that the model has, by a Wald test with all else free."""
    model = posterior.optimum()
    evidence = dict[Block, Evidence]()
    precision = np.bincount(posterior.free, posterior.precision, len(model.values))
    for block in blocks:
        if not (groups := _groups(model, block)):
            continue
        columns = np.array([model.index[nuisance] for group in groups.values() for nuisance in group])
        sandwich = posterior.sandwich(columns)
        values = model.values[columns]
        found = {}
        for (support, group), end in zip(
            groups.items(), np.cumsum([*map(len, groups.values())]), strict=True
        ):
            part = np.arange(end - len(group), end)
            own = sandwich.block(part)
            if block.one_sided:
                found[support] = values[part].sum() / np.sqrt(own.sum())
            else:
                # A direction that only the prior holds is no degree of freedom.
                dof = len(group) - sandwich.inverse.diagonal[part] @ precision[columns[part]]
                found[support] = _standard_score(values[part] @ np.linalg.solve(own, values[part]), dof)
        evidence[block] = found
    return evidence


def insignificant_nuisances(
    posterior: Posterior, rows: Observations, blocks: Sequence[Block]
) -> list[Nuisance]:
    """Those that no longer pass. Of two lookalikes on the same qubits, only the later is named at a time."""
    model = posterior.model
    idle = list[Nuisance]()
    touched = set[tuple[int, ...]]()
    for block, found in reversed(wald_evidence(posterior, blocks).items()):
        gone = found.keys() - _needed(block, found, model, rows) - touched
        idle += [nuisance for support in sorted(gone) for nuisance in _groups(model, block)[support]]
        touched |= gone
    return idle


def standing_out(evidence: Evidence, width: int, risk: float) -> set[tuple[int, ...]]:
    """The positions at which the nuisance parameter is certain, with this `risk` of naming any by chance."""
    return {support for support, z in evidence.items() if z > -ndtri(risk / comb(width, len(support)))}


def shows_in_all(scores: Sequence[float], cap: float, risk: float) -> bool:
    """Whether the scores stand out together, when none counts for more than `cap`, and by enough to matter."""
    mean = np.minimum(scores, cap).mean()
    return bool(mean > max(-ndtri(risk / 2) / np.sqrt(len(scores)), TUNING.typical_score))


def _needed(block: Block, evidence: Evidence, model: Model, rows: Observations) -> set[tuple[int, ...]]:
    coupled = sorted({t.support for t in model.terms if t.kind == Kind.HAMILTONIAN and len(t.left) == 2})
    usual = [group[0].support for group in block.candidates(model.width, coupled, rows.settings)]
    needed = standing_out(evidence, model.width, block.risk)
    if not usual:
        return needed
    bar = -ndtri(block.risk / len(usual))
    scores = [evidence.get(support, 0.0) for support in usual]
    passing = {support for support, z in zip(usual, scores, strict=True) if z > bar}
    widespread = len(passing) >= TUNING.widespread * len(usual) or shows_in_all(scores, bar, block.risk)
    return needed | (set(usual) if widespread else passing)


def _groups(model: Model, block: Block) -> dict[tuple[int, ...], list[Nuisance]]:
    nuisances = (
        nuisance for nuisance in model.nuisances if nuisance.block is block and nuisance.part != NONE
    )
    return {support: list(group) for support, group in groupby(nuisances, lambda nuisance: nuisance.support)}


def _chi2(score: NDArray, covariance: NDArray, raw: NDArray) -> tuple[float, int]:
    """χ² of a score and its degrees of freedom, without the directions that the model's own parameters mimic."""
    norms = np.sqrt(raw + 1e-6)
    sizes, directions = np.linalg.eigh(covariance / np.outer(norms, norms))
    distinct = sizes > 1e-3
    return float((((score / norms) @ directions)[distinct] ** 2 / sizes[distinct]).sum()), int(distinct.sum())


def _standard_score(chi2: float, dof: float) -> float:
    """The Gaussian score with the same tail, after Wilson and Hilferty."""
    return float((np.cbrt(chi2 / dof) - 1) * np.sqrt(4.5 * dof) + np.sqrt(2 / 9 / dof)) if dof > 0.5 else 0.0
