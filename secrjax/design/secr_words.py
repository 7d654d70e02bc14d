"""What to write here for the keywords and codes that users of R's secr bring with them."""

_BUFFER = "Give mask=make_mask(data, buffer, spacing)."
SECR_KEYWORDS = {
    "buffer": _BUFFER,
    "spacing": _BUFFER,
    "CL": 'For CL = TRUE, write likelihood="conditional".',
    "model": 'Give each formula after the data, as in fit(data, "D ~ Session", "g0 ~ b").',
    "formulas": 'Give each formula after the data, as in fit(data, "D ~ Session", "g0 ~ b").',
    "binomN": 'Write binomial_size, with "usage" for binomN = 1.',
    "details": 'For a binomial n, write distribution="binomial".',
    "timecov": "Give `occasion_covariates` when reading the data.",
    "sessioncov": "Give `session_covariates` when reading the data.",
    "noccasions": "Write `occasions`.",
    "nsessions": "Write `sessions`.",
}
SECR_DETECTION_FUNCTIONS = {
    "0": "HN",
    "1": "HR",
    "2": "EX",
    "14": "HHN",
    "15": "HHR",
    "16": "HEX",
    "halfnormal": "HN",
    "hazardrate": "HR",
    "exponential": "EX",
    "hazardhalfnormal": "HHN",
    "hazardhazardrate": "HHR",
    "hazardexponential": "HEX",
}
