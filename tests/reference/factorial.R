# Writes factorial_input.csv.gz and factorial_results.csv.gz: simulated log values with limma's results.
library(limma)
set.seed(1)
genes <- 200
obs <- expand.grid(batch = c("x", "y", "z"), minute = c(0, 15, 60), strain = c("wt", "mut"))
obs$culture <- paste(obs$strain, obs$batch)
obs$condition <- paste0(obs$strain, obs$minute)
change <- function(levels) (matrix(rnorm(genes * 6), genes) * (runif(genes) < 0.2))[, factor(levels)]
noise <- matrix(rnorm(genes * nrow(obs)), genes) * 0.3 / sqrt(rchisq(genes, 6) / 6)
y <- round(runif(genes, 4, 12) + change(obs$condition) + change(obs$culture) / 2 + noise, 4)

test <- function(name, formula, tested, samples = TRUE) {
  design <- model.matrix(formula, droplevels(obs[samples, ]))
  design <- design[, sort(qr(design)$pivot[seq_len(qr(design)$rank)])]
  fit <- eBayes(lmFit(y[, samples], design), trend = TRUE)
  columns <- grep(tested, colnames(design))
  top <- topTable(fit, columns, Inf, sort.by = "none")
  one <- length(columns) == 1
  data.frame(
    design = name, effect = if (one) top$logFC else NA, statistic = if (one) top$t else top$F,
    pvalue = top$P.Value
  )
}
two_times <- obs$minute != 15
results <- rbind(
  test("interaction", ~ batch + strain * factor(minute), ":.*60", two_times),
  test("pooled interaction", ~ batch + strain * factor(minute), ":.*60"),
  test("paired interaction", ~ culture + strain * factor(minute), ":.*60", two_times),
  test("slopes", ~ batch + strain * minute, ":"),
  test("pooled", ~ batch + relevel(factor(condition), "wt0"), "mut60"),
  test("omnibus", ~ batch + condition, "condition"),
  test("omnibus interaction", ~ batch + strain * factor(minute), ":")
)
write.csv(cbind(obs, log = t(y)), gzfile("factorial_input.csv.gz"), row.names = FALSE)
write.csv(results, gzfile("factorial_results.csv.gz"), row.names = FALSE)
