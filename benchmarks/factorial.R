# For each study in a folder: limma-voom on the whole design, and the p-values of "a" against "b".
suppressMessages(library(edgeR))
arguments <- commandArgs(trailingOnly = TRUE)
for (path in list.files(arguments[1], "^in", full.names = TRUE)) {
  y <- as.matrix(read.csv(path, check.names = FALSE))
  design <- model.matrix(~ relevel(factor(colnames(y), sort(unique(colnames(y)))), "b"))
  colnames(y) <- seq_len(ncol(y))
  is_log <- arguments[2] == "log"
  kept <- if (is_log) rep(TRUE, nrow(y)) else filterByExpr(y, design, min.count = 5)
  values <- if (is_log) y else voom(calcNormFactors(DGEList(y[kept, ])), design)
  fit <- eBayes(lmFit(values, design), trend = is_log)
  found <- data.frame(pvalue = unname(fit$p.value[match(seq_along(kept), which(kept)), 2]))
  write.csv(found, file.path(dirname(path), sub("^in", "out", basename(path))), row.names = FALSE)
}
