# Writes searches.RData from a few invented rows: two plots, two trails, three microphones, and traps that
# give way to cameras.
library(secr)
read <- function(captures, traps, ...) {
  files <- c(tempfile(), tempfile())
  writeLines(captures, files[1])
  writeLines(traps, files[2])
  read.capthist(files[1], files[2], verify = FALSE, ...)
}
plots <- read(
  c("1 b 2 25 5", "1 a 1 22 3", "1 a 2 1 2", "1 b 1 3 4", "1 a 1 5 6", "1 a 1 7 8"),
  c("west 0 0 1 2 / open", "west 10 0 1 2 / open", "west 10 10 1 2 / open", "west 0 10 1 2 / open",
    "east 20 0 3 4 / wood", "east 30 0 3 4 / wood", "east 25 10 3 4 / wood"),
  detector = "polygon", fmt = "XY", binary.usage = FALSE, trapcovnames = "cover")
trails <- read(
  c("1 b 1 5 20", "1 a 2 10 4", "1 a 1 3 0"),
  c("low 0 0", "low 10 0", "low 10 10", "high 0 20", "high 10 20"), detector = "transectX", fmt = "XY")
songs <- read(
  c("1 s2 1 A 61", "1 s1 1 C 58", "1 s1 1 A 70", "1 s2 1 B 52"), c("A 0 0", "B 20 0", "C 0 20"),
  detector = "signal", cutval = 50)
resighted <- read(
  c("1 a 1 A", "1 a 2 A", "1 a 2 A", "1 a 2 B"), c("A 0 0", "B 20 0"), detector = c("multi", "count"))
save(plots, trails, songs, resighted, file = "searches.RData", version = 2)
