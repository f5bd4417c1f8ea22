# Makes kinhom.csv from longleaf. Run it in this folder: Rscript kinhom.R
suppressMessages(library(spatstat))
spatstat.options(npixel = 1024) # a polygon's translation weights come from a raster, by default of 128 x 128
trees <- read.csv("../../mpxr/datasets/longleaf.csv")
windows <- list(
  square = owin(c(0, 200), c(0, 200)),
  notched = owin(poly = list(
    list(x = 20 * c(0, 10, 9, 6, 5, 3, 0), y = 20 * c(0, 1, 10, 10, 5, 9, 8)),
    list(x = 20 * c(7, 8, 6), y = 20 * c(4, 2, 2))
  ))
)
r <- seq(0, 40, length.out = 20) * 1.0001 # off the 0.1 m lattice, so that no distance ties with a radius
rows <- lapply(names(windows), function(name) {
  inside <- inside.owin(trees$x, trees$y, windows[[name]])
  X <- ppp(trees$x[inside], trees$y[inside], window = windows[[name]])
  lambda <- 0.005 + 0.0001 * X$x + 0.00005 * X$y
  # One correction at a time: asked for both on a polygon, Kinhom rounds distances from the border up to the next r.
  K <- function(correction) Kinhom(X, lambda, r = r, correction = correction, renormalise = FALSE)
  data.frame(window = name, events = X$n, r = r, translation = K("translate")$trans, border = K("border")$border)
})
write.csv(do.call(rbind, rows), "kinhom.csv", row.names = FALSE, quote = FALSE)
