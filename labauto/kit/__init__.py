"""What extraction methods share: least squares with errors, the standard flags, and the choice of band and bias."""

# isort: skip_file
from labauto.data.results import Flag
from labauto.kit.design_figures import DesignError, design_checks, design_errors
from labauto.kit.flags import FROM_TRACES, MAX_FIT_ERROR, MAX_RELATIVE_ERROR, checked_result
from labauto.kit.least_squares import (
    Estimates, Fit, fit_linear, fit_pole, propagate_errors, stack_real_imag, weighted_mean,
)  # fmt: skip
from labauto.kit.selection import (
    Band, BandBiasOptions, BandOptions, BiasChoice, Region, band_mask, bias_region, crop_to_band,
    describe_band, low_frequency, select_biases, with_enough_points,
)  # fmt: skip
from labauto.kit.selector import Selector
from labauto.kit.temperatures import by_temperature, describe_temperature

__all__ = [
    "FROM_TRACES",
    "MAX_FIT_ERROR",
    "MAX_RELATIVE_ERROR",
    "Band",
    "BandBiasOptions",
    "BandOptions",
    "BiasChoice",
    "DesignError",
    "Estimates",
    "Fit",
    "Flag",
    "Region",
    "Selector",
    "band_mask",
    "bias_region",
    "by_temperature",
    "checked_result",
    "crop_to_band",
    "describe_band",
    "describe_temperature",
    "design_checks",
    "design_errors",
    "fit_linear",
    "fit_pole",
    "low_frequency",
    "propagate_errors",
    "select_biases",
    "stack_real_imag",
    "weighted_mean",
    "with_enough_points",
]  # fmt: skip
