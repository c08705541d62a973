"""The most that one data set may hold. Larger input is refused before memory or time is spent on it."""

from .archive import MAX_BYTES

MAX_SHOTS = 10**9
MAX_QUBITS = 2_000
MAX_ROWS = 50_000_000
# Each setting stores a preparation and a basis for every qubit.
MAX_SETTINGS_TIMES_QUBITS = 200_000_000
# A workbook is read into memory as a whole.
MAX_WORKBOOK_CELLS = 10_000_000
MAX_WORKBOOK_BYTES = 1 << 30


def check_size(shots: int, width: int, mid_circuit_bits: int = 0) -> None:
    limit = min(MAX_SHOTS, MAX_BYTES // -(-(width + mid_circuit_bits) // 8))
    if shots > limit:
        amount = f"{shots:,}" if shots < 10**18 else "More than 1e18"
        more = f", with up to {mid_circuit_bits:,} mid-circuit outcomes each," if mid_circuit_bits else ""
        raise ValueError(
            f"{amount} shots of {width} qubits{more} are past the size limit of {limit:,} shots."
        )


def check_width(width: int) -> None:
    if width > MAX_QUBITS:
        raise ValueError(f"{width:,} qubits are past the limit of {MAX_QUBITS:,}. Take them in parts.")


def check_settings(count: int, width: int) -> None:
    if count * width > MAX_SETTINGS_TIMES_QUBITS:
        raise ValueError(
            f"{count:,} settings of {width:,} qubits are past the limit of {MAX_SETTINGS_TIMES_QUBITS:,} on their "
            "product. Take the qubits in parts."
        )
