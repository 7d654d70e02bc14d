# Fits a survey that secr_biases.py wrote in this folder, from its true values, and prints the estimates.
suppressMessages(library(secr))
given <- commandArgs(TRUE)
name <- given[1]
truth <- as.list(setNames(as.numeric(given[3:5]), c("D", if (name == "proximity") "g0" else "lambda0", "sigma")))
mask <- read.mask(data = setNames(read.table("mask.txt"), c("x", "y")), spacing = as.numeric(given[2]))
roles <- switch(name, marking = c(1, 0, 0, 0, 0), proximity = rep(0, 6))
survey <- read.capthist("captures.txt", "traps.txt", detector = if (name == "marking") "count" else "proximity",
                        markocc = roles, verify = FALSE)
if (is.null(roles)) {
  survey <- addTelemetry(survey, read.telemetry("captures-telemetry.txt", verify = FALSE), verify = FALSE)
} else {
  survey <- addSightings(survey, "captures-unmarked.txt", verify = FALSE)
}
start <- log(unlist(truth))
details <- list(hessian = FALSE, fastproximity = FALSE, safeLL = TRUE, uselog = TRUE)
if (name == "proximity") {
  start[2] <- qlogis(truth$g0)
  details$fixedbeta <- c(NA, start[2:3])
}
fit <- secr.fit(survey, mask = mask, detectfn = if (name == "proximity") "HN" else "HHN", start = unname(start),
                fixed = if (is.null(roles)) list() else list(pID = 1), details = details,
                biasLimit = NA, verify = FALSE, trace = FALSE, ncores = 1)
truth[seq_along(fit$fit$par)] <- exp(fit$fit$par)
cat(unlist(truth), "\n")
