# Add ashr's fit to each of DESeq2's results in a folder. The prior has a point mass, as ours has.
for (path in list.files(commandArgs(trailingOnly = TRUE)[1], "^out", full.names = TRUE)) {
  found <- read.csv(path, check.names = FALSE)
  if (is.null(found$DESeq2.se)) next
  kept <- !is.na(found$DESeq2.se)
  fit <- ashr::ash(found$DESeq2.lfc[kept], found$DESeq2.se[kept], mixcompdist = "normal")
  found[kept, "DESeq2, ashr.lfc"] <- ashr::get_pm(fit)
  found[kept, "DESeq2, ashr.rate"] <- ashr::get_svalue(fit)
  found[kept, "DESeq2, ashr.p"] <- ashr::get_lfsr(fit)
  write.csv(found, path, row.names = FALSE)
}
