# Usage: Rscript gene_list.R METHOD COUNTS OUT. The first half of the columns is the reference.
arguments <- commandArgs(trailingOnly = TRUE)
counts <- as.matrix(read.csv(arguments[2], row.names = 1))
group <- gl(2, ncol(counts) / 2)

if (arguments[1] == "DESeq2") {
  suppressMessages(library(DESeq2))
  found <- results(DESeq(DESeqDataSetFromMatrix(counts, data.frame(group), ~group), quiet = TRUE))
} else {
  suppressMessages(library(edgeR))
  design <- model.matrix(~group)
  y <- calcNormFactors(DGEList(counts[filterByExpr(counts, design, min.count = 5), ]))
  fit <- eBayes(lmFit(voom(y, design), design))
  found <- data.frame(log2FoldChange = fit$coefficients[, 2])
  found$lfcSE <- found$log2FoldChange / fit$t[, 2]
}
write.csv(found, arguments[3])
