# parmigene's whole job: read a table, estimate MI, apply ARACNE, and write the edges.
# Usage: Rscript parmigene.R INPUT.csv OUTPUT.csv [REGULATORS.txt]
arguments <- commandArgs(trailingOnly = TRUE)
library(parmigene)
x <- t(as.matrix(read.csv(arguments[1], check.names = FALSE)))
if (length(arguments) > 2) {
  chosen <- rownames(x) %in% readLines(arguments[3])
  mi <- matrix(0, nrow(x), nrow(x))
  mi[chosen, ] <- knnmi.cross(x[chosen, ], x)
  mi <- pmax(mi, t(mi))
  diag(mi) <- 0
} else {
  mi <- knnmi.all(x)
}
kept <- aracne.a(mi, eps = 1e-9)
write.csv(which(kept > 0 & upper.tri(kept), arr.ind = TRUE), arguments[2], row.names = FALSE)
