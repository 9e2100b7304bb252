# Prints the best time and the peak memory of each peer that is installed, for the input in a CSV.
d <- read.csv(commandArgs(trailingOnly = TRUE)[1])

report <- function(name, package, run) {
  if (!requireNamespace(package, quietly = TRUE)) {
    return(invisible())
  }
  before <- sum(gc(reset = TRUE)[, 2])
  seconds <- min(replicate(if (nrow(d) > 1e5) 2 else 5, system.time(run())[["elapsed"]]))
  cat(name, seconds, paste0(sum(gc()[, 6]) - before, "\n"), sep = "\t")
}

# T is the solver alone, on the likelihood matrix of ash's own grid.
largest <- 2 * sqrt(max(d$effect^2 - d$se^2))
grid <- c(0, largest * sqrt(2)^(-ceiling(2 * log2(largest / (min(d$se) / 10))):0))
L <- dnorm(d$effect, 0, sqrt(outer(d$se^2, grid^2, "+")))
L <- L / apply(L, 1, max)
report("mixsqp", "mixsqp", function() mixsqp::mixsqp(L, control = list(verbose = FALSE)))

report("ashr normal", "ashr", function() ashr::ash(d$effect, d$se, mixcompdist = "normal"))
if (nrow(d) <= 1e5) {
  report("ashr uniform", "ashr", function() ashr::ash(d$effect, d$se))
  report("ashr t", "ashr", function() ashr::ash(d$effect, d$se, df = 5))
  report("cashr", "cashr", function() cashr::cash(d$effect, d$se))
  report("swfdr", "swfdr", function() swfdr::lm_qvalue(d$p, X = splines::ns(d$x, df = 5)))
  report("qvalue", "qvalue", function() qvalue::qvalue(d$p))
  report("locfdr", "locfdr", function() locfdr::locfdr(d$effect / d$se, plot = 0))
}
