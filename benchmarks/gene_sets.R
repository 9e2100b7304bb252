# Usage: Rscript gene_sets.R FOLDER SCALE. Each inN.csv has a column for each sample, headed by its
# arm and any donor, and then a column of 0 and 1 for each set, headed "set".
suppressMessages(library(edgeR))
arguments <- commandArgs(trailingOnly = TRUE)
for (file in list.files(arguments[1], "^in", full.names = TRUE)) {
  table <- as.matrix(read.csv(file, check.names = FALSE))
  is_set <- colnames(table) == "set"
  y <- table[, !is_set]
  labels <- do.call(rbind, strsplit(colnames(y), ":"))
  arm <- labels[, 1] == "a"
  design <- if (ncol(labels) > 1) model.matrix(~ labels[, 2] + arm) else model.matrix(~arm)
  kept <- if (arguments[2] == "log") apply(y, 1, var) > 0 else filterByExpr(y, group = arm, min.count = 5)
  y <- if (arguments[2] == "log") y[kept, ] else voom(calcNormFactors(DGEList(y[kept, ])), design)
  sets <- lapply(which(is_set), function(column) which(table[kept, column] == 1))
  names(sets) <- seq_along(sets)
  tests <- list(
    camera = camera(y, sets, design, sort = FALSE),
    `camera, estimating` = camera(y, sets, design, inter.gene.cor = NA, sort = FALSE),
    fry = fry(y, sets, design, sort = "none")
  )
  signed <- sapply(tests, function(one) one$PValue * ifelse(one$Direction == "Up", 1, -1))
  write.csv(signed, sub("in([0-9]+.csv)$", "out\\1", file), row.names = FALSE)
}
