# Writes joint.RData: small invented studies as secr keeps them. Run it in this folder.
library(secr)
grid <- function(...) read.traps(data = data.frame(x = c(0, 50, 0), y = c(0, 0, 50), row.names = c("A", "B", "C")), ...)
rows <- function(id, occasion, trap, session = 1) data.frame(session, id, occasion, trap)
counts <- function(...) matrix(c(...), nrow = 3, byrow = TRUE)

marked <- make.capthist(rows(c("a", "a", "b"), c(1, 2, 1), c("A", "B", "C")),
                        grid(detector = c("multi", "count", "count"), markocc = c(1, 0, -1)), noccasions = 3)
Tu(marked) <- counts(0, 2, 0, 0, 0, 0, 0, 5, 0)
Tm(marked) <- counts(0, 0, 0, 0, 1, 0, 0, 0, 0)
Tn(marked) <- counts(0, 0, 3, 0, 0, 0, 0, 0, 4)

listed <- make.capthist(rows(c("a", "a", "b"), c(1, 2, 0), c("A", "B", "A")),
                        grid(detector = "count", markocc = c(0, 0)), noccasions = 2)
Tu(listed) <- 11

fixes <- data.frame(session = 1, id = c("a", "a", "z", "z", "z"), occasion = c(1, 2, 1, 2, 3),
                    x = c(1, 2, 30, 40, 50), y = c(5, 6, 7, 8, 9))
caught <- make.capthist(rows(c("a", "a", "b"), c(1, 2, 1), c("A", "B", "C")), grid(detector = "proximity"))
concurrent <- addTelemetry(caught, read.telemetry(data = fixes, verify = FALSE), verify = FALSE)
independent <- addTelemetry(caught, read.telemetry(data = fixes, verify = FALSE), type = "independent",
                            collapsetelemetry = FALSE, verify = FALSE)
save(marked, listed, concurrent, independent, file = "joint.RData", version = 2)
