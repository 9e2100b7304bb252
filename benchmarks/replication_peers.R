# For each comparison in a folder: every peer's log2 fold change of "a" over "b", its error rate and p.
suppressMessages({
  library(edgeR)
  library(DESeq2)
})
arguments <- commandArgs(trailingOnly = TRUE)
is_log <- arguments[2] == "log"

with_limma <- function(values, design) {
  fit <- eBayes(lmFit(values, design), trend = is_log)
  p <- fit$p.value[, 2]
  data.frame(lfc = fit$coefficients[, 2], rate = p.adjust(p, "BH"), p = p)
}

with_counts <- function(counts, design) {
  y <- calcNormFactors(DGEList(counts))
  test <- glmQLFTest(glmQLFit(estimateDisp(y, design), design), coef = 2)$table
  samples <- data.frame(row.names = colnames(counts))
  dataset <- suppressMessages(DESeqDataSetFromMatrix(counts, samples, design))
  wald <- results(DESeq(dataset, quiet = TRUE), name = "a", alpha = 0.05)
  list(
    "limma-voom" = with_limma(voom(y, design), design),
    edgeR = data.frame(lfc = test$logFC, rate = p.adjust(test$PValue, "BH"), p = test$PValue),
    DESeq2 = data.frame(lfc = wald$log2FoldChange, rate = wald$padj, p = wald$pvalue, se = wald$lfcSE)
  )
}

for (path in list.files(arguments[1], "^in", full.names = TRUE)) {
  y <- as.matrix(read.csv(path, check.names = FALSE))
  design <- cbind(Intercept = 1, a = startsWith(colnames(y), "a"))
  if (grepl(":", colnames(y)[1])) {
    donor <- factor(as.integer(factor(sub("^.:", "", colnames(y)))))
    design <- cbind(design, model.matrix(~donor)[, -1])
  }
  colnames(y) <- seq_len(ncol(y))
  kept <- if (is_log) rep(TRUE, nrow(y)) else filterByExpr(y, design[, 1:2], min.count = 5)
  found <- if (is_log) list("limma-voom" = with_limma(y, design)) else with_counts(y[kept, ], design)
  found <- do.call(cbind, found)[match(seq_along(kept), which(kept)), ]
  write.csv(found, file.path(dirname(path), sub("^in", "out", basename(path))), row.names = FALSE)
}
