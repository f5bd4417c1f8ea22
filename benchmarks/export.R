# Write the benchmark's patterns from spatstat.data to a folder: NAME.csv, NAME_window.csv and NAME_COVARIATE.csv.
suppressMessages(library(spatstat))
folder <- commandArgs(trailingOnly = TRUE)[1]
put <- function(table, name) write.csv(table, file.path(folder, paste0(name, ".csv")), row.names = FALSE)

only_mark <- c(longleaf = "dbh", lansing = "species", urkiola = "species", chorley = "disease")
for (name in c("longleaf", "gorillas", "bei", "lansing", "urkiola", "chorley", "clmfires")) {
  pattern <- get(name)
  table <- as.data.frame(pattern)
  names(table) <- sub(".", "_", names(table), fixed = TRUE)
  if (name %in% names(only_mark)) names(table)[3] <- only_mark[[name]]
  put(table, name)
  put(as.data.frame(as.polygonal(Window(pattern)))[c("x", "y")], paste0(name, "_window"))
}
for (covariate in c("elev", "grad")) put(as.data.frame(bei.extra[[covariate]]), paste0("bei_", covariate))
for (covariate in c("elevation", "slopeangle", "waterdist")) {
  put(as.data.frame(gorillas.extra[[covariate]]), paste0("gorillas_", covariate))
}
