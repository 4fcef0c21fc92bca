"""Constants of nature and of units."""

LIGHT_KM_S = 299792.458
AU_KM = 149597870.7
DAY_S = 86400.0
YEAR_S = 365.25 * DAY_S
CENTURY_S = 100 * YEAR_S
MM_PER_KM = 1e6
M_PER_KM = 1e3

NOMINAL_CD = 2.1
"""The drag coefficient that a scale factor of 1 stands for."""

# Where each body's position starts among the components of the planet table.
BARYCENTER, SUN, EARTH, MOON = 0, 3, 6, 9
