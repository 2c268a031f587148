# Called by peers.py: a method's name, then a folder of float64 vectors.
arguments <- commandArgs(trailingOnly = TRUE)
vector_named <- function(name) {
  path <- file.path(arguments[2], name)
  if (file.exists(path)) readBin(path, "double", file.size(path) / 8) else vector()
}
y <- vector_named("y")
bounds <- vector_named("bounds")
edges <- cbind(head(bounds, -1) + 1, bounds[-1])

if (arguments[1] == "HaarSeg") {
  library(HaarSeg)
  weight <- vector_named("weight")
  intensity <- vector_named("intensity")
  run <- function() haarSeg(y, W = weight, rawI = intensity, chromPos = edges)$SegmentsTable[, 1] - 1
} else {
  library(DNAcopy)
  set.seed(1)
  run <- function() unlist(lapply(seq_len(nrow(edges)), function(i) {
    rows <- edges[i, 1]:edges[i, 2]
    data <- CNA(y[rows], rep(1, length(rows)), rows, presorted = TRUE)
    if (arguments[1] == "smoothed CBS") data <- smooth.CNA(data)
    segment(data, verbose = 0)$output$loc.start - 1
  }))
}
seconds <- system.time(starts <- run())[["elapsed"]]
writeBin(as.double(c(seconds, starts)), file.path(arguments[2], "answer"))
