# limma-voom's strain-by-minute interactions, for counts whose columns are named "strain minute".
suppressMessages(library(edgeR))
folder <- commandArgs(trailingOnly = TRUE)[1]
y <- as.matrix(read.csv(file.path(folder, "in0.csv"), check.names = FALSE))
strain <- factor(sub(" .*", "", colnames(y)), c("wt", "mut"))
minute <- factor(as.integer(sub(".* ", "", colnames(y))))
design <- model.matrix(~ strain * minute)
colnames(y) <- seq_len(ncol(y))
effects <- lmFit(voom(calcNormFactors(DGEList(y)), design), design)$coefficients
effects <- effects[, grep(":", colnames(design))]
colnames(effects) <- levels(minute)[-1]
write.csv(effects, file.path(folder, "out0.csv"), row.names = FALSE)
