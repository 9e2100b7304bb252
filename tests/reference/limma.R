# Writes limma_counts.csv.gz and limma_logs.csv.gz: simulated input with limma's and edgeR's results.
suppressMessages(library(edgeR))
set.seed(1)
genes <- 400
group <- factor(rep(c("a", "b"), each = 5), levels = c("b", "a"))
donor <- factor(rep(1:5, 2))

results <- function(values) {
  designs <- list(unpaired = model.matrix(~group), paired = model.matrix(~ group + donor))
  tables <- lapply(designs, function(design) {
    fit <- eBayes(suppressWarnings(lmFit(values, design)), trend = TRUE)
    data.frame(
      effect = fit$coefficients[, 2], se = fit$stdev.unscaled[, 2] * sqrt(fit$s2.post),
      df = fit$df.total, p = fit$p.value[, 2]
    )
  })
  do.call(cbind, tables)
}
save <- function(table, name) write.csv(signif(table, 12), gzfile(name), row.names = FALSE)

level <- exp(rnorm(genes, 5.5, 1))
effect <- rnorm(genes, 1, 1.5) * (runif(genes) < 0.2)
mean <- level * 2^outer(effect, group == "a") * exp(matrix(rnorm(genes * 5, 0, 0.2), genes)[, donor])
counts <- matrix(rnbinom(genes * 10, mu = t(t(mean) * runif(10, 0.5, 2)), size = rgamma(genes, 3, 0.2)), genes)
colnames(counts) <- paste0("sample", 1:10)
sizes <- colSums(counts) * calcNormFactors(counts)
save(cbind(counts, results(voom(counts, lib.size = sizes)$E)), "limma_counts.csv.gz")

sd <- sqrt(0.3 * 4 / rchisq(genes, 4))
logs <- round(rnorm(genes, 0, 3) + outer(effect, group == "a") + matrix(rnorm(genes * 10), genes) * sd, 4)
# Whole pairs are kept, so that every gene has a variance under both designs.
logs[, -c(1, 2, 6, 7)][runif(genes * 6) < 0.25] <- NA
colnames(logs) <- colnames(counts)
save(cbind(logs, results(logs)), "limma_logs.csv.gz")
