# The R peers. Usage: Rscript peers.R METHOD INPUT.csv OUTPUT_PREFIX
# Each result is a d x d matrix of edge scores, a 0/1 matrix of chosen edges, and a time in seconds.
arguments <- commandArgs(trailingOnly = TRUE)
x <- as.matrix(read.csv(arguments[2], header = FALSE))
set.seed(1)
clock <- function() proc.time()[["elapsed"]]
report <- function(name, scores, chosen, seconds) {
  put <- function(value, part) {
    path <- paste0(arguments[3], name, "_", part, ".txt")
    write.table(as.matrix(value), path, row.names = FALSE, col.names = FALSE)
  }
  put(scores, "scores")
  put(chosen * 1, "chosen")
  put(seconds, "seconds")
}

if (arguments[1] == "huge_ric") {
  suppressMessages(library(huge))
  start <- clock()
  z <- huge.npn(x, verbose = FALSE)
  fit <- huge(z, method = "mb", verbose = FALSE)
  chosen <- huge.select(fit, criterion = "ric", verbose = FALSE)$refit
  seconds <- clock() - start
  # An edge scores the number of penalties on a finer path at which it is present.
  fine <- huge(z, method = "mb", nlambda = 30, verbose = FALSE)
  scores <- Reduce(`+`, lapply(fine$path, as.matrix))
  report("huge_ric", scores, as.matrix(chosen) != 0, seconds)
} else if (arguments[1] == "huge_ebic") {
  suppressMessages(library(huge))
  # The same 15 penalties as GLasso's, on values and on normal scores.
  for (name in c("values", "ranks")) {
    start <- clock()
    z <- if (name == "ranks") huge.npn(x, verbose = FALSE) else x
    fit <- huge(z, method = "glasso", nlambda = 15, lambda.min.ratio = 0.05, verbose = FALSE)
    chosen <- as.matrix(huge.select(fit, criterion = "ebic", verbose = FALSE)$refit)
    report(name, 0, chosen != 0, clock() - start)
  }
} else {
  library(parmigene)
  start <- clock()
  mi <- knnmi.all(t(x))
  if (arguments[1] == "knnmi") {
    report("knnmi", 0, 0, clock() - start)
  } else {
    # ARACNE with no tolerance, cut at the 99.9th percentile of MI among independently shuffled columns.
    null <- knnmi.all(t(apply(x, 2, sample)))
    scores <- aracne.a(mi, eps = 1e-9)
    threshold <- quantile(null[upper.tri(null)], 0.999)
    report("parmigene", scores, scores > threshold, clock() - start)
  }
}
