# The peers' held-out scores for one pattern, as lines of "label value". Arguments: the folder, and the pattern's name.
suppressMessages({library(spatstat); library(mgcv)})
arguments <- commandArgs(trailingOnly = TRUE)
name <- arguments[2]
marked <- get(name)
pattern <- unmark(marked)
window <- Window(pattern)
fold <- scan(file.path(arguments[1], paste0(name, "_folds.txt")), quiet = TRUE)
covariates <- switch(name, bei = bei.extra, gorillas = gorillas.extra[c("elevation", "slopeangle", "waterdist")])
say <- function(label, value) cat(label, format(value, digits = 6), "\n")

gain <- function(image, held_out) {
  image <- eval.im(pmax(image, 0))
  density <- safelookup(image, held_out, warn = FALSE) / mean(image)
  mean(log(0.999 * density + 0.001))
}

# Poisson counts on 64 x 64 cells, or on the covariates' own cells.
smooth_model <- function(events, rasters = NULL) {
  cells <- if (is.null(rasters)) as.mask(window, dimyx = 64) else as.mask(rasters[[1]])
  areas <- pixellate(intersect.owin(window, Frame(cells)), W = as.mask(Frame(cells), dimyx = dim(cells)))
  table <- as.data.frame(areas)
  table$count <- as.data.frame(pixellate(events[Frame(cells)], W = as.mask(areas)))$value
  for (each in names(rasters)) table[[each]] <- lookup.im(rasters[[each]], table$x, table$y, naok = TRUE)
  formula <- reformulate(c(names(rasters), "s(x, y, k = 200)", "offset(log(value))"), "count")
  bam(formula, family = poisson, data = na.omit(table[table$value > 0, ]), discrete = TRUE)
}

smooth_image <- function(model) {
  image <- as.im(1, W = window, dimyx = 256)
  image[] <- exp(predict(model, as.data.frame(image), discrete = FALSE))
  image
}

scores <- sapply(sort(unique(fold)), function(k) suppressWarnings({
  training <- pattern[fold != k]
  held_out <- pattern[fold == k]
  sigma <- bw.ppl(training)
  widths <- bw.abram(training, h0 = sigma)
  result <- c(
    default = gain(density(training, dimyx = 256), held_out),
    bw.ppl = gain(density(training, sigma = sigma, diggle = TRUE, dimyx = 256), held_out),
    adaptive = gain(densityAdaptiveKernel(training, bw = widths, dimyx = 256), held_out),
    mgcv = gain(smooth_image(smooth_model(training)), held_out)
  )
  if (name %in% c("lansing", "urkiola")) {
    known <- marked[fold != k]
    risks <- relrisk(known, sigma = bw.relrisk(known), casecontrol = FALSE, dimyx = 256)
    truth <- as.integer(marks(marked)[fold == k])
    chance <- sapply(risks, safelookup, x = held_out, warn = FALSE)[cbind(seq_along(truth), truth)]
    result["relrisk"] <- mean(log(chance / prop.table(table(marks(known)))[truth]))
  }
  result
}))
for (label in rownames(scores)) say(label, mean(scores[label, ]))

if (!is.null(covariates)) {
  estimates <- summary(suppressWarnings(smooth_model(pattern, covariates)))$p.table
  for (each in names(covariates)) {
    say(each, estimates[each, 1])
    say(paste0(each, "_se"), estimates[each, 2])
  }
}
