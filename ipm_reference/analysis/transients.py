"""How far a population that starts off its stable structure can outrun λ (Stott et al. 2011)."""

from dataclasses import dataclass

import numpy as np

from ipm_reference.analysis.linear import LinearYear

#: The years searched are as many as so many multiplications allow, within these limits.
_WORK, _YEARS = 2e9, (60, 3000)
_SETTLED = 1e-7


@dataclass(frozen=True)
class Transients:
    """Each is a total over that of as many founders in the stable structure, at the best start.

    Attributes:
        reactivity: After one year: ‖K/λ‖₁, the greatest column sum.
        inertia: In the long run: the greatest reproductive value, where its stable mean is 1.
        greatest_amplification: In any year: the greatest ‖(K/λ)ᵗ‖₁.
        greatest_amplification_year: That t; NaN if it is only reached in the long run.
    """

    reactivity: float = np.nan
    inertia: float = np.nan
    greatest_amplification: float = np.nan
    greatest_amplification_year: float = np.nan


def transients(year: LinearYear) -> Transients:
    """From the Jacobian, which is K wherever one sex sets the births."""
    if not year.renews or year.multiplies_cohorts:
        return Transients()
    value, descendants, greatest = year.reproductive_value, 1.0 * year.counted, []
    inertia = float(value.max())
    work = year.stable.size * len(year.grid.centres) * len(year.steps) + 1e6
    for _ in range(int(np.clip(_WORK / work, *_YEARS))):
        descendants = year.earlier(descendants) * year.counted / year.growth_rate
        greatest.append(float(descendants.max()))
        if np.abs(descendants - value).max() < _SETTLED * inertia:
            break
    peak = max(greatest)
    first = int(np.argmax(np.array(greatest) >= peak * (1 - _SETTLED))) + 1
    if peak < inertia * (1 + (10 if first > 1 else -10) * _SETTLED):
        return Transients(greatest[0], inertia, inertia)
    return Transients(greatest[0], inertia, peak, float(first))
