"""Every tuned number of the default method: its priors, its classes, its screening and its iterations.

Each is marked [cited], [measured] by the program named, or [chosen]; a heading's mark holds for its section.
A spread is a 1σ, and a memory an e-folding time in days. docs/accuracy.md says which data were in view when
they were chosen. A change here changes stored priors, so it raises the method's revision.
"""

VERTICES = ("FN", "FA", "DU", "CL")
MARINE_VERTICES = (*VERTICES, "SS")  # in a window that sees water

# Memories
CLOUD_MEMORY = 2 / 24  # [chosen] a veil, a cloud's phase, and how long a clear row vouches for those near it
HOURS = 0.3  # [chosen] the AOD and the ground within a day, and the hours that count as near cloud
DAYS = 2.2  # [measured: benchmarks.aerosol_statistics] the day's AOD; also other weather, wet soil and snow
WEEK = 5.0  # [chosen] the day's aerosol type
MONTH = 25.0  # [chosen] the land's trend, the gains' wander, snow's grains, and the sea
SEASON = 120.0  # [chosen] the usual aerosol and its optics, snow, the patterns, and the site's statistics
YEARS = 1000.0  # [chosen] the land's shape, the gains, and the air's depth

# Statistics in general. All [chosen].
TAIL_DEGREES = 4.0  # of Student's t, wherever a tail is long; also the most χ² that one degree may bring
FEW_DEGREES = 0.3  # of freedom: of so few, the size of the changes found says nothing
STATISTICS_SPREAD = 0.65  # of the ln of any of a site's own σ, around its default
MOST_SIGMAS = 4.0  # beyond so many σ, neither such a statistic nor a cloud's fit is believed
# The share of a variance that the bands have together: of what shadows do, and of all else.
SHAPE_COMMON, CHANGE_COMMON = 0.88, 0.6
# The rest fades over this distance in ln wavelength, but for this share, which is each band's own.
SPECTRAL_REACH, BAND_OWN = 0.3, 0.05
DARK_BRF = 0.1  # roughness and faults are in proportion to the BRF plus this
VISIBLE_UM, SHORTWAVE_INFRARED_UM = 0.7, 1.5  # between them leaves are bright; past the second ice is dark

# The aerosol's amount
DAILY_SCATTER = 0.42  # [measured: benchmarks.aerosol_statistics] over the usual AOD, by default
HOURLY_SCATTER = 0.15  # [measured: benchmarks.aerosol_statistics] over the day's AOD, by default
USUAL_SPREAD = (0.3, 1.2)  # [chosen] of ln(usual AOD / climatology), below and above
AOD_FLOOR = 0.03  # [chosen] changes are in proportion to the AOD plus this
CLEAN_AOD = 0.012  # [chosen] about the least on Earth
# [chosen] The cleanest days lie this many scatters above 0; the spread of the ln of that; and its most.
CLEANEST_DAYS = (1.7, 0.4, 0.18)

# The aerosol's type. All [chosen].
FINE_SHARE = (0.67, 0.4)  # of the AOD over land and over water, if the climatology gives none
LEAST_SHARE = 0.05  # of either kind, whatever it gives
RARE_VERTICES = (("SS", "CS", "CL"), ("FA",))  # over land and over water
RARE_SHARE = 0.2  # their share, over that of others of their kind
USUAL_TYPE = 1.1  # the spread of each log-ratio of the shares
DAILY_TYPE = (0.36, 0.11)  # likewise around the usual: fine against coarse, and within a kind
MOST_TYPE_FREEDOM = 6.0  # the most by which a hazy day multiplies that
# What real fine modes add to FN's and FA's Ångström exponent; its spread, and the coarse ones'.
# At 500 nm these vertices have about 2.1, and a sample of AERONET's fine modes has 1.86 ± 0.35.
FINE_ANGSTROM_OFFSET, ANGSTROM_ERROR = -0.2, (0.35, 0.06)
# Where that error leaves the BRF as it is. Larger particles have a flatter spectrum, and scatter
# less backward. By Mie theory that would put it near 1 µm, were their size the error's only cause.
ANGSTROM_PIVOT_UM = 0.6
PHASE_ERROR = 0.13  # of either kind, as a share of the phase function
PHASE_BUMPS = (60.0, 5, 22.0)  # its Gaussians: the least scattering angle, their count, and their width
AEROSOL_NOISE = 0.0012  # the BRF's, from row to row, for unit opacity and air mass
LINEARISATION_ERROR = 0.2  # of what 1σ of the AOD does to the BRF

# What no fit sees, which only widens σ. All [chosen].
# The AOD's error: with two bands anywhere; more at a site as noisy as its budget; and there also this share.
UNSEEN_ERROR = (0.005, 0.018, 0.07)
UNSEEN_GROWTH = 1.5  # the power of the site's noise with which the last two grow
SIZE_ERROR = 0.12  # the least σ of the fine AOD, as a share: what common sizes of particle do to it
# Of ln(real radius / the vertices'). By Mie theory it gives a fine mode the `ANGSTROM_ERROR`.
SIZE_SPREAD = 0.25
FMF_ERROR, SSA_ERROR, ASYMMETRY_ERROR = 0.08, 0.015, 0.04  # real particles are no mixture of the vertices
INLAND_SALT = 0.005  # the σ of the sea salt that is taken as 0 inland
VEIL_AS_AEROSOL = 0.5  # the share of the AOD as bright as a veil that counts as a σ: it may be dust

# Land
# [chosen] By wavelength in µm, below MODIS's mean isotropic weights of 0.08, 0.13, 0.17, 0.31, 0.34 and 0.27
# (Roy et al. 2016). A median lies lower than the mean, since bare ground is far brighter than leaves.
LAND_LEVEL = {0.47: 0.063, 0.55: 0.11, 0.66: 0.137, 0.8: 0.29, 1.6: 0.29, 2.2: 0.2}
LEVEL_SPREAD = (0.39, 0.21)  # [chosen] in ln level, of brightness and of colour
BARENESS = 0.55  # [chosen] likewise from leaves to soil, where leaves absorb
# [chosen] Volume, geometric and hot spot, over the level. The first two are guided by Roy et al. (2016).
KERNEL_WEIGHTS = (0.4, 0.125, 0.4)
RPV_SHAPE, RPV_SPREAD = (0.75, -0.1, 0.4), (0.1, 0.07, 0.25)  # [chosen] k, Θ and ρc: typical, and among such
SHAPE_SPREAD = (0.33, 0.45)  # [chosen] the land's own, over `RPV_SPREAD` and over `KERNEL_WEIGHTS`
RPV_LEANING = 0.14  # [chosen] the scale of Student's t for the share of the way to a pure RPV
SLOPE = 0.03  # [chosen] radians
LAND_CHANGE = 0.0025  # [chosen] in ln level: the trend for a day, and by default the drift and the wetness

# Events. All [chosen].
EVENT_SIZES, EVENT_LOG_ODDS = (0.03, 0.15, 0.6), -4.0  # in ln level or gain, and for one night
WITNESS_LOG_ODDS = 2.5  # what one clear time says for an event, at most: it might be cloudy
WITNESS_EXCESS = 0.001  # the share of the evidence beyond that which still counts, so that sizes do not tie
WITNESS_VARIANCE = 10.0  # a time is clear enough if cloud adds less than this, over the noise's
MOST_UNSETTLED = 0.08  # the σ of ln level within a day near an event is its size, but no more than this
PLUME_AOD = 1.0  # tried in place of an event beyond the least size. It counts if half of it stays
DARK_PLUME = 25.0  # a plume that darkens starts with this much more ln share for each unit less in ω
# By a window's rows: what a plume must beat an event by, in -2 ln evidence. Faults add up over rows.
PLUME_MARGIN = {0: -4.0, 80: 20.0}

# Snow
SNOW_INDEX, SNOW_BRF = 0.4, 0.3  # [cited: Hall et al. 1995] the least NDSI; [chosen] the least visible BRF
SNOW_LEVEL_SPREAD, SNOW_PASSING = 0.15, 0.02  # [chosen] in ln level, around deep and clean snow
SNOW_EXPOSURE = 3.0  # [chosen] times that spread more where ice absorbs: what stands out of snow shows there
GRAIN_ROOT_MM = (0.4, 0.15)  # [chosen] the root of the grains' diameter, and its spread

# Water. All [chosen].
CHLOROPHYLL_SPREAD, GIVEN_CHLOROPHYLL_ERROR = 1.0, 0.3  # in its logarithm
GLINT_SPREAD, GLINT_SCATTER = 0.15, 0.1  # of the glint's weight: lasting, and from row to row
WATER_OFFSET = 0.0015  # a BRF at 550 nm. It falls as the wavelength's square

# Instruments and air. All [chosen].
WANDER = 0.003  # of the gains, by default
PATTERN, MODEL_NOISE = 0.006, 0.002  # of the BRF: errors that repeat with the geometry, and others
PATTERN_BUMPS = (75.0, 7, 20.0)  # like `PHASE_BUMPS`, but so many degrees to the west and to the east
LARGE_SIGMA = 0.05  # a BRF's stated σ past this marks a poor sample, and says nothing of the sensor
GAS_ERROR = (0.05, 0.015)  # of water vapour's absorption, and of the air's depth over the pixel
OUTSIDE_ERROR = (0.25, 0.65)  # the shares of `aod550_prior`'s variance that last a season, and days

# The forward model
UPPER_AEROSOL_SHARE = 0.09  # [chosen] on runs of tools/reference_model.py; see `forward.atmosphere`

# Smoothness and brightness, before any fit. The other methods screen by these too. All [chosen].
NEIGHBOUR_MINUTES = 35  # observations further apart say nothing of each other's smoothness
LAG_MINUTES = 15  # thin cloud can be smooth from one rapid scan to the next, but not over this
STEADY_MINUTES = 60  # nor does broken cloud stay smooth this long
BRIEF_MINUTES = 90  # a uniform veil of cloud is as smooth as a clear sky, but seldom for longer
FEWEST_FOR_SMOOTHNESS = 12  # rows
# A clear sky's roughness is noise. So its limit is a multiple of this quantile of the hours', within bounds.
CALMEST, ABOVE_CALMEST, ROUGHNESS_BOUNDS = 0.1, 2.2, (0.003, 0.008)
# A sensor is noisy if, in so many rows or more, two bands' calm departures agree in sign less than this.
LEAST_FOR_NOISE, MOST_AGREEMENT = 30, 0.7
CALM = 2.0  # a calm row's roughness, at most, over a smooth hour's
# The BRF by which a lone overpass may stand out and start a fit, over land and water; and from what quantile.
ABOVE_USUAL, USUAL_QUANTILE = (0.12, 0.05), 0.25
OVERCAST_BRF = 0.65  # in every visible band: brighter than any snow-free ground or dust

# What an observation can be. All [chosen].
# The odds of cloud in rough rows and in three calm ones. In a long and a brief smooth spell they are the
# inverses, and in a lone overpass even.
CLOUD_ODDS = (16.0, 2.5)
CLOUDS_PER_DAY = 3  # the most rows that a day counts for in the site's cloudiness
MASK_ODDS = 0.025  # the factor on those odds where a mask says clear
RISK = 0.35  # a row gains or loses its say when the chance that this is wrong is less
VEIL_CHANCE = 0.2  # the least chance of cloud where the aerosol's change alone could be one; masks miss veils
VEIL_DEPTH = 0.025  # by default, the σ of the cloud optical depth in clear rows amid cloudy ones
RUNG, RUNG_WIDTH = 3.0, 0.4  # the ratio of a class's amounts; the σ of each as a share, so that they overlap
# How many σ more aerosol, or noise, a clear row may have than a Gaussian foresees, and the chance of each.
PLUMES, NOISY = {1.5: 0.125, 4.0: 0.025}, {2.0: 0.05}
USUAL_PLUME = 0.5  # a plume's σ over the days' scatter, where a row is set against the usual aerosol
FAULT_CHANCE, FAULT_SIZE = 0.003, 0.4  # the size is a share of the BRF
THICK_CLOUD = (12.0, 0.25)  # its optical depth, and the spread of its BRF as a share
COLOUR_ERROR = 0.1  # of the signal of a cloud, shadow, plume or glint, in each band
# Optical depths: cloud can be told from none; it hides the ground; it is no longer as smooth as aerosol.
VISIBLE_DEPTH, HIDING_DEPTH, ROUGH_DEPTH = 0.11, 0.2, 0.5

# What is reported
THIN_CLOUD_LIMIT = (1.0, 2.0)  # [chosen] the depth through which an AOD is given: by default, and in all sky
MAX_GLINT = 0.08  # [chosen] the glint's BRF past which none is
QUALITY_LOSS = 0.2  # [chosen] what the QI loses at most for each of cloud, the prior, events and glint
AOD_THRESHOLD = (0.06, 0.2)  # [cited: GCOS] an AOD, or this share of it. At twice that σ, `p5` is a half
# [chosen] Fresh snow under a wrong gain may pass an albedo of 1. The glint adds about this much to the sea's.
MAX_ALBEDO, GLINT_ALBEDO = 1.1, 0.06

# All sky. All [chosen].
CLOUD_SIZES = (("WS", "WL"), ("IS", "IC"))  # the smaller and the larger vertex of drops, and of crystals
LARGE_SHARE = (0.5, 0.5)  # the larger's share and its spread, which put the two vertices at ±1σ
MOST_LARGE_SHARE = (1.3, 1.6)  # among drops and among crystals
CLOUD_DEPTH = (2.0, 1.6)  # the prior's median, and the spread of its logarithm
SLAB_ERROR = 0.04  # a real cloud is no flat slab: a share of its signal, in all bands and again in each
CLOUD_ERROR = 0.15  # of its depth and its radius, as a share: its height and its crystals' shape are assumed
CLOUD_AS_AEROSOL = 0.5  # the most of its depth that counts as a σ of the AOD, far from any clear view
PHASE_KEPT = 0.9  # the correlation of the phases of two rows at one time
CLOUD_ITERATIONS, CLOUD_TOLERANCE = 15, 0.02  # the tolerance is a fall of χ² for each row

# The iterations. All [chosen].
# For the ground's first guess: the air's BRF for unit depth with Sun and view overhead, and its dimming.
AIR_BRF, AIR_LOSS = 0.35, 1.1
# How far one step may go: in AOD beyond the AOD itself, in ln level or a statistic, and in ln vertex share.
AOD_REACH, LEVEL_REACH, TYPE_REACH = 0.8, 0.7, 1.5
LOG_REACH = 1.0  # likewise in the ln of the aerosol's scatter, and of a cloud's depth
MOST_SHIFT = 1.0  # of the usual AOD by `occam_gradient`, in its σ: far from the solution that says little
MOST_FALL = 0.3  # the share that is left, at least, of an AOD after a step, or of a BRF less the air's
# A step swings if it undoes this much of the last. Then the least share of it to take, and that one's growth.
SWING, LEAST_STRIDE, RECOVERY = 0.6, 0.25, 1.5
VALUE_REACH, CURVATURE_REACH = (0.08, 0.12, 0.15, 0.1), (0.15, 0.25, 0.25, 0.2)  # see `radiance.Reach`
DARK_LEVEL = 0.03  # that reach is in proportion to ρ0 plus this
NEARLY_LINEAR = 0.2  # a relative change of the level, or of one plus the optical depth
# The mean square of the AODs' steps over their variance: at which rows can be classified (if no event gains
# more ln evidence either), and at which a fit counts as converged. Then where each pass stops; the forward
# one sooner would leave its errors in the chain.
ROUGHLY, CONVERGED = 1.0, 0.5
SETTLED_FORWARD, SETTLED_BACKWARD = 0.05, 0.1
CLASS_WEIGHT = 0.25  # in that measure, of what a change of the classes does
SETTLED_STATISTICS, SETTLED_EVIDENCE = 0.45, 0.5  # a statistic's step, and an event's gain in ln evidence
MOST_TRUSTING = 7  # iterations before the rows are classified
MOST_CHANGES = 3  # of one night's event, which could otherwise come and go for ever

# Bounds, which keep the arithmetic sound. All [chosen].
AOD_BOUNDS, CLOUD_DEPTH_BOUNDS, LEVEL_BOUNDS = (0.001, 6.0), (0.01, 150.0), (0.001, 1.6)
MOST_RPV = (2.0, 0.9, 2.0)  # the size of k, Θ and ρc
MOST_LOG_RATIO = 8.0  # of the vertices' shares
LEAST_ERROR = 0.00001  # the σ of a BRF or a gain
VAGUE_MEAN, VAGUE_SPREAD = (0.2, -2.5), (2.0, 4.0)  # of the usual AOD and ln scatter, before their own priors
LONGEST_WALK = 4.0  # of the usual aerosol between windows, in units of its stationary variance
PRIOR_SHIFT = 0.01  # in ln AOD: so small that it changes no result. `sensitivity` reads the answer to it
LEAST_STIFFNESS = 0.1  # there, of the prior's long tail over a Gaussian's
