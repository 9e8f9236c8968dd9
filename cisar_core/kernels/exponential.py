"""An exponential of plain arithmetic, so that a loop over it vectorises. The C library's would not."""

from cisar_core.kernels.compiler import inlined

LARGEST = 200.0
SQUARINGS = 11


@inlined
def decay(x: float) -> float:
    """exp(-x) for x ≥ 0, good to one part in 10¹⁰. Beyond `LARGEST` it stays at that one's 10⁻⁸⁷."""
    small = -(LARGEST if x > LARGEST else x) / 2**SQUARINGS
    value = 1.0
    for degree in range(8, 0, -1):
        value = 1 + value * small * (1 / degree)
    for _ in range(SQUARINGS):
        value *= value
    return value
