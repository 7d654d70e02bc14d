# Writes the R files that the tests read: a small made-up survey, as objects of secr.
library(secr)
grid <- make.grid(3, 2, spacing = 20, detector = "proximity")
usage(grid) <- matrix(c(0, rep(1, 16), 0.5), 6, 3)
covariates(grid) <- data.frame(bait = factor(rep(c("fish", "none"), 3)), t1 = 1:6, t2 = 7:12, t3 = 13:18)
timevaryingcov(grid) <- list(temp = 2:4)
rows <- data.frame(
  session = c("a", "a", "a", "b"), id = c("007", "007", "7", "x"), occasion = c(1, -2, 3, 2),
  detector = c("B1", "A2", "B3", "A1"), sex = c("F", "F", NA, "M"))
survey <- make.capthist(rows, grid, fmt = "trapID", covnames = "sex")
habitat <- make.mask(grid, buffer = 20, spacing = 10)
covariates(habitat) <- data.frame(east = habitat$x)
helper <- function(x) x + 1
save(survey, habitat, helper, file = "survey.RData")
saveRDS(grid, "grid.rds")
saveRDS(MS.capthist(spring = survey$a, autumn = survey$b), "seasons.rds")
