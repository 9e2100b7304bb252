# Usage: Rscript shrink.R TABLE OUT. Adds ashr's results, with a prior like ours.
# Prints the seconds that loading and running ashr took: all that it would add to another script.
arguments <- commandArgs(trailingOnly = TRUE)
found <- read.csv(arguments[1], row.names = 1)
time <- system.time(
  fit <- ashr::ash(found$log2FoldChange, found$lfcSE, mixcompdist = "normal")
)
write.csv(cbind(found, fit$result[c("PosteriorMean", "lfsr", "svalue")]), arguments[2])
cat(time[["elapsed"]])
