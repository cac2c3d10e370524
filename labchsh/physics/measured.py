"""A state from a real table, for demonstrations."""

import numpy as np

LYNN_CREDIT = (
    "State fitted to counts measured by the Lynn Quantum Optics lab, Harvey Mudd College "
    "(github.com/Lynn-Quantum-Optics/Summer-2025)."
)

LYNN_STATE = np.array(
    [
        [0.261988 + 0.000000j, -0.249830 - 0.007577j, 0.117260 + 0.208962j, 0.110309 + 0.214982j],
        [-0.249830 + 0.007577j, 0.248472 + 0.000000j, -0.115374 - 0.207329j, -0.113683 - 0.206712j],
        [0.117260 - 0.208962j, -0.115374 + 0.207329j, 0.243198 + 0.000000j, 0.239918 + 0.008332j],
        [0.110309 - 0.214982j, -0.113683 + 0.206712j, 0.239918 - 0.008332j, 0.246342 + 0.000000j],
    ]
)
"""Maximum-likelihood fit to their 36-setting tomography of 9 June 2025, from its plate angles."""
