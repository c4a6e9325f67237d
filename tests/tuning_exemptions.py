"""The numeric constants that cannot change a p-value, by the reason why.

All the others belong in the table "Tuning numbers" of docs/methods.md, as test_tuning_numbers.py
checks. Mind the indirect ways: the cost of a run decides on its shortcuts, and a flaw that is taken
out of the mean changes the checks of the spread and the distribution.
"""

#: Whole packages and modules of skgof. A new constant in them needs no entry.
EXEMPT_MODULES = {
    "Plots.": """
        plot
    """,
    "Results word, store and apply what has been computed.": """
        _results.check _results.correction _results.misfit _results.outliers _results.ranking
        _results.report _results.result _results.sketch _results.storage _results.terms
        _results.unfamiliar _results.wording
    """,
    "Corrections and prediction intervals, which are fitted after the verdict.": """
        _models.correction _models.hypotheses.atoms _models.hypotheses.drift
        _models.hypotheses.spreads _models.prediction.constraints _models.prediction.ranges
        _models.prediction.thresholds
    """,
    "Causes and advice, which explain a verdict.": """
        _models.check.advice _models.check.causes _models.check.extrapolation _models.check.facts
        _models.prediction.probing _models.prediction.tuning
    """,
    "Cautions, notes and sketches, which leave the p-value as it is.": """
        _core.cautions _core.marginals _estimators.warning _inference.sketching
        _models.check.remarks _models.check.time_cautions _models.column_checks
        _models.pooled.cautions _multivariate.cautions _univariate.rounding_diagnosis
    """,
    "Progress bars.": """
        _inference.progress
    """,
    "The parsing of text and labels, which settles what the data are.": """
        _input.levels _input.notation _input.text_numbers _input.value_tables
    """,
}

#: Single constants, as "module: NAME NAME ...".
EXEMPT_NAMES = {
    "Numerical tolerance: steps, quadrature, starting points, and guards against overflow.": """
        _core.cells: _FARTHEST_EDGE _WIDER
        _core.estimation.barrier: _STEPS _STAGE_PRECISION
        _core.estimation.likelihood: ROOM _POINTS
        _core.estimation.optimize: _LONGEST_STEP _NEGLIGIBLE _LEAST_CURVATURE _LOCAL_STEP _ARMIJO
            _SIMPLEX_EDGE _MOST_STEPS _NEAR _ARRIVED
        _core.families.base: SMALLEST_PROBABILITY STEP _NODES _NODE_WEIGHTS _REACH _FAR _WILD_SHARE
        _core.families.discrete: _LARGEST
        _core.families.dispersed: _NEAR_LIMIT
        _core.families.generic: _SAFE_SHAPE
        _core.families.inverse_gaussian: _CLOSE _MOST_STEPS
        _core.families.mixtures: _EVEN _AROUND _AROUND_WEIGHTS _WHOLE_LINE _SPACING _NODES
            _NODE_WEIGHTS _DECAY
        _core.families.ridges: _LARGEST_FACTOR _MOST_STEPS
        _core.geometry: RANK_TOLERANCE
        _core.grid: _HAIR
        _core.hazards: _FURTHEST
        _core.lattice: SLACK
        _core.links: SMALLEST_MEAN
        _core.resampled_pvalues: _TIE_BREAK
        _core.statistics: _EXACT_TERMS
        _core.weighted_chi2: _SPACING _NODES _LEAN _PATH
        _models.check.directions: _LEAST_VARIANCE
        _models.check.resampling: _LARGEST_Z _NEGLIGIBLE _PRECISION
        _models.distributions.base: _SMALLEST_TAIL
        _models.distributions.tabulated: _NEGLIGIBLE
        _models.distributions.tweedie: _TERMS _POINTS_PER_SD _MANY _STEP
        _models.hypotheses.quantiles: _FAR_OUT
        _models.losses: _LEAST_MEAN
        _multivariate.pair_limit: _NODES
        _univariate.counted: _INWARDS
    """,
    "Memory and speed: at most the order of a sum or the random stream changes.": """
        _core: CHUNK _BUFFER
        _core.cells: _FEW_EDGES
        _core.families.discrete: _MOST_ADDED _MOST_ADDED_FOR_SCIPY
        _core.lattice: _DENSE_CELLS
        _inference.bootstrap: _BLOCK_VALUES _SMALLEST_BLOCK _LARGEST_BLOCK _CACHED_NUMBERS
            _CACHED_RUNS
        _inference.stopping: _OF_NEEDED
        _input.frames: _FEW_COLUMNS
        _input.partitions: _ADDED
        _models.check.resampling: _BLOCK_VALUES _SMALLEST_BLOCK _LARGEST_BLOCK _FEW_POOLS
        _models.check.score_test: _BLOCK
        _models.design: _DENSE_ROWS
        _models.distributions.tabulated: _FIRST_WIDTH _BLOCK_ENTRIES
        _models.lags: _CHUNK
        _univariate.fitting: _STACKED
        _univariate.second_opinion: _STACKED
        simulation: _BLOCK
    """,
    "Only findings, cautions, text or what a result keeps.": """
        _core.dependence: _TAKES_PART
        _core.grid: _PEAKED
        _core.grid_detection: _MOST_DIGITS _SINGLE
        _core.lattice: LISTED_CELLS
        _core.serial: MATTERS_TO_MEAN MATTERS_TO_SHAPE _LONGEST_LAG _LASTING _NEGATIVE _CLEAR_AT_ONE
            _CLEAR_AT_ANY _OF_HIGHEST _OF_RANKS
        _core.statistics: _NEARLY_NORMAL _LOW_BY_LUCK
        _inference.pvalues: _SHOWN_SCORES
        _inference.review: _MARGIN _RESAMPLES _MOST_RETESTED
        _inference.split: _MOST_NAMED
        _input.summary: _HEAP_SHARE _MOST_CODES
        _models.check.distribution_check: _MOST_FINDINGS _LIMITS _SLIGHT _TAIL_SHARES _BOTH_SIDES
            _LOW _HIGH
        _models.check.queries: KEPT_ROWS
        _models.check.regions: _MOST_REGIONS _ALIKE
        _models.check.score_test: _CLEAR _ZEROS_BEYOND
        _models.check.serial: _PEAK _MOST_PEAKS _SLICES_A_SIDE
        _models.check.slice_checks: _SLIGHT_SPREAD _SLIGHT_BALANCE _TWINS
        _models.copies: _UNLIKELY _AGREEING _FEWEST_SETS _MEASURED _FOLLOWING _CLEAR _MOST_ROWS
            _MOST_COLUMNS _MOST_STARTS
        _models.hypotheses.base: SLIGHT_SHARE
        _models.hypotheses.means: _SLIGHT_OF_SPREAD
        _models.hypotheses.quantiles: _UNEVEN _FEWEST_COMPARED
        _models.prediction.folds: _LEVEL
        _models.prediction.labelling: _FAR _SHOWN
        _multivariate.covariance: _MOST_EXPLAINED _PROBED
        _multivariate.fitting: _EMPTY
        _multivariate.rounding: _WORTH_A_WARNING _PROBED _SMALL_STEP _PARALLEL
        _univariate.comparing: _BARS _FEWEST_BARS _MOST_BARS
        _univariate.fitting: _MOST_RECONSIDERED
        _univariate.rounded: _MOST_OFF_GRID
    """,
    "Only a correction or its gain.": """
        _estimators.model_check: _UNEVEN
        _models.losses: _LONGEST_STEP
    """,
    "Reading of input: what the data or the model are taken to be.": """
        _estimators.lazy_predictions: _ANCHORS
        _input.drawing: _MOST_LABELS
        _input.frequency_tables: _EDGE_ERROR _WIDTH_ERROR
        _input.predictions: ROUNDED_SUM
        _models.prediction.objectives: _DEFAULTS
    """,
    "Limits beyond which a call is refused, and not answered differently.": """
        _core.grid_detection: _SINGLE_SPACINGS
        _estimators.options: _MOST_SLICES
        _estimators.search: _MOST_CANDIDATES
        _inference.bootstrap: _LARGEST_RESAMPLE
        _input.frequency_tables: _MOST _OF_SHARES _OF_PERCENTAGES
        _input.params: MAX_BINS MAX_OPTIMAL_BINS MAX_RESAMPLES
        _input.summary: CONSTANT
        _models.hypotheses.counts: _OFF_SUCCESSES _OFF_COUNTS
        _models.prediction.folds: _TINY
        _models.sliced: _MOST_COLUMNS _MOST_PREDICTED _MOST_PRODUCT
        _multivariate.rectangles: _MOST_CELLS
        _results.diagnosis: _HIGHEST_ORDER
        _univariate.columns: _FEWEST_ROWS _OFF_GRID
        _univariate.grouped: _MOST_ANDERSON_DARLING_CELLS
        _univariate.preparing: _MOST_KEMPTHORNE_CELLS _FEWEST_SORTED
    """,
    "Which distributions a search tries; each one's test stays the same.": """
        _univariate.comparing: _SMALL_COUNT
    """,
    "A mathematical constant, an index or a table of formulas.": """
        _core.families.discrete: _FROM_MEAN
        _core.families.named: _LOG2
        _core.families.resolving: _DISPERSED
        _core.families.ridges: LOG_ROOT_2PI
        _core.omnibus_table: _MEDIAN _QUARTILES
        _models.check.directions: TRENDS
        _models.check.impossible: _N _EXPECTED _EVENTS _WEIGHT _OBSERVED _PREDICTED _EVENTS_SHAPE
            _FIRST_STAKE
        _models.gap_sums: _N _WEIGHT _PREDICTED _ERROR _KNOWN _SQUARED_WEIGHT _PRODUCT _SQUARE
        _models.residuals: Z95
        _multivariate.rounding: _UNIFORM_KURTOSIS
    """,
}
