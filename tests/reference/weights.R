# Writes weights_results.csv.gz: limma's weighted contrasts of factorial_input.csv.gz.
library(limma)
input <- read.csv("factorial_input.csv.gz")
y <- t(input[, grep("^log", names(input))])
input$age <- seq_len(nrow(input))^2 %% 7

test <- function(name, formula, weights, samples = TRUE) {
  design <- model.matrix(formula, input[samples, ])
  contrast <- setNames(numeric(ncol(design)), colnames(design))
  contrast[paste0("condition", names(weights))] <- weights
  fit <- eBayes(contrasts.fit(lmFit(y[, samples], design), contrast), trend = TRUE)
  data.frame(design = name, effect = fit$coefficients[, 1], statistic = fit$t[, 1])
}
mean_of_two <- c(mut15 = 0.5, mut60 = 0.5, mut0 = -1)
trend <- c(wt0 = -1, wt15 = -2, wt60 = 3)
rest <- c(mut60 = 1, c(mut0 = -2, mut15 = -3, wt0 = -3, wt15 = -3, wt60 = -3) / 14)
mutant <- input$strain == "mut"
results <- rbind(
  test("alone", ~ 0 + condition, mean_of_two, mutant),
  test("batches", ~ 0 + condition + batch, mean_of_two),
  test("pairs", ~ 0 + condition + culture, mean_of_two, mutant),
  test("pairs and a number", ~ 0 + condition + batch + age, trend),
  test("four", ~ 0 + condition + batch, c(mut60 = 1, mut0 = -1, wt60 = -1, wt0 = 1)),
  test("rest", ~ 0 + condition + batch, rest, -10)
)
write.csv(results, gzfile("weights_results.csv.gz"), row.names = FALSE)
