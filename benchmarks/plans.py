"""Time to plan a run on whole chips and to validate every circuit against the target."""

import time

from qiskit_ibm_runtime import fake_provider
from qiskit_ibm_runtime.utils import validate_isa_circuits

from qiskit_lindblad import plan

CASES = [
    ("FakeSherbrooke", 10**6),
    ("FakeTorino", 10**6),
    ("FakeFez", 10**6),
    ("FakeKingston", 10**6),
    ("FakeFez", 10**8),
]


def validate(planned, target):
    """Build every job, and return the most shots in one."""
    rules, most = target.timing_constraints(), 0
    for job in planned.pubs():
        validate_isa_circuits([pub.circuit for pub in job], target)
        for pub in job:
            for length in {item.operation.duration for item in pub.circuit.get_instructions("delay")}:
                if length % rules.pulse_alignment or length % rules.acquire_alignment:
                    raise ValueError(f"A delay of {length} dt is not aligned.")
        most = max(most, sum(pub.size * pub.shots for pub in job))
    return most


def main():
    # The first forecast in an installation compiles; that is left out of the timings.
    str(plan(fake_provider.FakeManilaV2()))
    print(
        "| backend | shots | qubits | jobs | largest job | processor, s | plan, validate, s | forecast, s |"
    )
    print("|---" * 8 + "|")
    for name, shots in CASES:
        backend = getattr(fake_provider, name)()
        start = time.process_time()
        planned = plan(backend, shots=shots, seed=1)
        most = validate(planned, backend.target)
        validated = time.process_time()
        str(planned)
        print(
            f"| {name} | {shots:.0e} | {len(planned.qubits)} of {backend.num_qubits} | {planned.jobs} "
            f"| {most:,} | {planned.seconds:,.0f} | {validated - start:.1f} "
            f"| {time.process_time() - validated:.1f} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
