# Usage: Rscript fits.R PEER FOLDER REPEATS. Prints the peer's best time, and its peak MB.
arguments <- commandArgs(trailingOnly = TRUE)
input <- function(name) drop(as.matrix(read.csv(file.path(arguments[2], name), header = FALSE)))
effect <- input("effect")
se <- input("se")
z <- effect / se
p <- 2 * pnorm(-abs(z))

mash <- function(learn) {
  data <- mashr::mash_set_data(effect, se, V = unname(input("correlation")))
  patterns <- mashr::cov_canonical(data)
  if (learn) { # The steps of mashr's introduction to data-driven covariances.
    strong <- mashr::get_significant_results(mashr::mash_1by1(data), 0.05)
    patterns <- c(patterns, mashr::cov_ed(data, mashr::cov_pca(data, 5, strong), strong))
  }
  mashr::mash(data, patterns, verbose = FALSE)
}
run <- list(
  "ashr normal" = function() ashr::ash(effect, se, mixcompdist = "normal"),
  "ashr uniform" = function() ashr::ash(effect, se),
  "ashr t" = function() ashr::ash(effect, se, df = 5),
  qvalue = function() qvalue::qvalue(p),
  locfdr = function() locfdr::locfdr(z, plot = 0),
  "mashr canonical" = function() mash(learn = FALSE),
  "mashr auto" = function() mash(learn = TRUE)
)[[arguments[1]]]

invisible(loadNamespace(sub(" .*", "", arguments[1])))
before <- sum(gc(reset = TRUE)[, 2])
seconds <- min(replicate(as.integer(arguments[3]), system.time(run())[["elapsed"]]))
memory <- gc()
cat("\n", seconds, sum(memory[, ncol(memory)]) - before, "\n")
