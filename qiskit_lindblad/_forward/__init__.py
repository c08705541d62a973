"""The forward model: what a set of parameters predicts.

Observables are evolved, not states: ⟨O⟩ = tr(ρ₀ exp(tL†) O). One Pauli observable spreads over few strings, even on a
chip, and its overlap with a product state is a product. The derivatives by the parameters are carried along.
"""
