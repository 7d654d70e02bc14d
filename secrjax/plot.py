"""Plots, as `secrjax.plot`. Each takes matplotlib axes as `ax`, or makes its own, and returns them."""

from secrjax.report.charts import comparison, detection_function, mask_check, profile, trend
from secrjax.report.maps import activity_centres, captures, density_surface, detection_contours, mask

__all__ = [
    "activity_centres",
    "captures",
    "comparison",
    "density_surface",
    "detection_contours",
    "detection_function",
    "mask",
    "mask_check",
    "profile",
    "trend",
]
