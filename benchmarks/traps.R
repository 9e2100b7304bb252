# limma-voom on each comparison in a folder. A heading is the arm, and then any batch after a colon.
suppressMessages(library(edgeR))
for (path in list.files(commandArgs(trailingOnly = TRUE)[1], "^in", full.names = TRUE)) {
  y <- as.matrix(read.csv(path, check.names = FALSE))
  design <- cbind(1, startsWith(colnames(y), "a"))
  kept <- filterByExpr(y, design, min.count = 5)
  if (grepl(":", colnames(y)[1])) design <- cbind(design, endsWith(colnames(y), ":1"))
  colnames(y) <- seq_len(ncol(y))
  fit <- eBayes(lmFit(voom(calcNormFactors(DGEList(y[kept, ])), design), design))
  found <- data.frame(lfc = fit$coefficients[, 2], rate = p.adjust(fit$p.value[, 2], "BH"))
  found <- found[match(seq_along(kept), which(kept)), ]
  write.csv(found, file.path(dirname(path), sub("^in", "out", basename(path))), row.names = FALSE)
}
