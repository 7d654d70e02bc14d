# Writes the R files of the tests that are not one plain secr survey. All the data are made up.
library(secr)
grid <- make.grid(2, 2, spacing = 20, detector = "proximity")
rows <- data.frame(session = c("wet", "dry"), id = "a", occasion = 1:2, detector = c("A1", "B2"))
survey <- make.capthist(rows, grid, fmt = "trapID")
wide <- make.mask(grid, buffer = 30, spacing = 10)
narrow <- make.mask(grid, buffer = 10, spacing = 10)
saveRDS(list(survey = survey, masks = list(wide, narrow)), "bundle.rds")

sighted <- disturbed <- noted <- linked <- survey$wet
attr(sighted, "Tu") <- matrix(1, 4, 1)
attr(disturbed, "nontarget") <- matrix(c(1, 0, 0, 0), 4, 1)
attr(noted, "observer") <- "first team"
attr(attr(linked, "traps"), "markocc") <- 0
stretched <- wide
attr(stretched, "area") <- 0.02
save(sighted, disturbed, noted, linked, stretched, file = "attributes.RData")

# oSCR's layouts: an encounter table with a trap table for each session, and an scrFrame.
edf <- data.frame(Session = c(1, 1, 2), Individual = c("a", "a", "b"), Occasion = c(1, 3, 2), Trap = c("A", "B", "C"))
tdf1 <- data.frame(Trap = c("A", "B"), X = c(0, 30), Y = 0, sep = "/", temp.1 = 4, temp.2 = 9, temp.3 = 7)
tdf2 <- data.frame(Trap = c("C", "D"), X = c(0, 50), Y = 0, sep = "/", temp.1 = 5, temp.2 = 8)
tdf <- list(tdf1, tdf2)
operation <- matrix(c(1, 0, 1, 1, 0.5, 1), 2, dimnames = list(c("B", "A"), NULL))
save(edf, tdf1, tdf2, tdf, operation, file = "oscr.RData")
y <- array(0, c(2, 2, 3))
y[1, 1, 1] <- y[1, 2, 2] <- 1
y[2, 2, 3] <- 2
frame <- structure(class = "scrFrame", list(
  caphist = list(y), traps = list(data.frame(X = c(0, 30), Y = 0)),
  indCovs = list(data.frame(sex = 0:1, removed = 2:3)),
  trapCovs = list(lapply(1:3, function(k) data.frame(day = c(k, k), bait = 0:1))),
  trapOperation = list(rbind(c(1, 1, 0), 1)), telemetry = NULL))
saveRDS(frame, "scrframe.rds")

# Columns of R's own classes. Both instants are 2024-05-06 22:00 UTC.
dated <- function(when) { d <- data.frame(animal = "a", detector = 1); d$date <- when; d }
zoneless <- dated(.POSIXct(1715032800, ""))
posix <- dated(.POSIXct(1715032800, "EAT-3"))
odd <- dated(.POSIXct(1715032800, "Mars/Olympus"))
fields <- dated(as.POSIXlt("2024-05-07 01:00", "UTC"))
timed <- dated(as.Date("2024-05-07"))
timed$time <- structure(64800, units = "secs", class = c("hms", "difftime"))
bits <- function(last) readBin(as.raw(c(last, 0, 0, 0, 0, 0, 0x20, 0)), "double", endian = "little")
tags <- data.frame(animal = 1:2, occasion = 1, detector = 1)
tags$animal <- structure(c(bits(0), bits(1)), class = "integer64")  # 2^53 and 2^53 + 1
save(zoneless, posix, odd, fields, timed, tags, file = "classes.RData")
