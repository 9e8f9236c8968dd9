"""The arrays that the solver reads and writes. Their last axis is the sample: one observation in one band.

geometry       (3)                         cosines of the Sun's zenith, the view zenith and saa - vaa
optics         (component, PROPERTIES)     the rows below, for unit optical depth
depths         (atmosphere, component)     in the band; the retrieved components come first
surface        (4 + kernel)                RPV's ρ0, k, Θ and ρc, then the weight of each kernel
kernel_values  (kernel)                    the BRF of fixed shapes that add to RPV, such as glint
kernel_modes                               their Fourier modes: see `ground_modes.KernelModes`
output         (OUTPUTS + kernel + 2 * retrieved)
               the rows below, then ∂BRF/∂weight, ∂BRF/∂depth and ∂DOWNWELLING/∂depth

The shares, (component, slab) and (component, layer) from the top down, are the same for all samples.
"""

from cisar_core.forward.quadrature import MODES

EXTINCTION = 0  # after delta-M: 1 - ω f
PHASE = 1  # ω P(Θ), untruncated
BEAM_EXTINCTION = 2  # what takes polarising power from a beam
FLIGHT_EXTINCTION = 3  # what takes polarisation from light in flight
SCATTERING = 4  # ω (2l + 1) (χ_l - f), by degree
POLARISING = SCATTERING + MODES  # ω β_l of F12, by degree
# A mode reads eight degrees from l = m on. Those past the last meet Legendre functions of zero.
PROPERTIES = POLARISING + MODES

BRF = 0
DOWNWELLING = 1  # flux on the surface, as a fraction of that on the top
BY_SURFACE = 2  # ∂BRF/∂(ρ0, k, Θ, ρc)
OUTPUTS = 6
