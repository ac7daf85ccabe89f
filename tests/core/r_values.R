# Draws seeded synthetic designs and records what R computes on them, for test_r_values.py.
#   Rscript tests/core/r_values.R > tests/core/r_values.json
# It needs the packages coin and jsonlite (on Debian, r-cran-coin and r-cran-jsonlite).
# Values are whole numbers, so that no tie depends on rounding.
suppressPackageStartupMessages(library(coin))
set.seed(1937)

draw <- function(n, k, spread, shift) {
  round(spread * (matrix(rnorm(n * k), n) + rnorm(n) + rep(shift * seq_len(k), each = n)))
}

long <- function(x) {
  na.omit(data.frame(y = c(x), arm = factor(c(col(x))), unit = factor(c(row(x)))))
}

# The totals of each treatment's scores, under their permutation covariance within blocks.
quadratic <- function(rows, scores) {
  rows$score <- scores
  test <- independence_test(score ~ arm | unit, rows, teststat = "quadratic")
  # coin's own p-value is 1 less the lower tail, which loses the digits of a small one.
  list(statistic = statistic(test), p_value = pchisq(statistic(test), test@statistic@df, lower.tail = FALSE))
}

prentice_scores <- function(rows) {
  ave(rows$y, rows$unit, FUN = function(y) (rank(y) - (length(y) + 1) / 2) * sqrt(12 / (length(y) + 1)))
}

classic <- function(test) list(statistic = unname(test$statistic), p_value = test$p.value)

# Every order of every block, so only for tiny designs.
enumerated_p <- function(ranks) {
  k <- ncol(ranks)
  grid <- as.matrix(expand.grid(rep(list(seq_len(k)), k)))
  orders <- grid[apply(grid, 1, anyDuplicated) == 0, ]
  sums <- matrix(0, 1, k)
  for (i in seq_len(nrow(ranks))) {
    block <- matrix(ranks[i, orders], ncol = k)
    sums <- sums[rep(seq_len(nrow(sums)), each = nrow(block)), ] + block[rep(seq_len(nrow(block)), nrow(sums)), ]
  }
  mean(rowSums(sums^2) >= sum(colSums(ranks)^2))
}

complete <- function(x) {
  n <- nrow(x)
  k <- ncol(x)
  rows <- long(x)
  ranks <- t(apply(x, 1, rank))
  fit <- anova(lm(c(ranks) ~ unit + arm, rows))
  each_pair <- function(f) I(combn(k, 2, function(pair) f(pair[1], pair[2])))
  gap <- function(a, b) abs(mean(ranks[, b] - ranks[, a]))
  z <- function(a, b) gap(a, b) / sqrt(k * (k + 1) / (6 * n))
  error <- fit["Residuals", ]
  conover <- each_pair(function(a, b) 2 * pt(-gap(a, b) / sqrt(2 * error$`Mean Sq` / n), error$Df))
  page <- friedman_test(y ~ ordered(arm) | unit, rows, alternative = "greater")
  tests <- list(
    friedman = classic(friedman.test(x)),
    f = list(f_statistic = fit["arm", "F value"], p_value = fit["arm", "Pr(>F)"]),
    page = list(p_page = pnorm(-statistic(page))),
    quade = classic(quade.test(x)),
    aligned_ranks = quadratic(rows, rank(c(k * x - rowSums(x))))
  )
  if (factorial(k)^n < 2e6) tests$exact <- list(p_value = enumerated_p(ranks))
  corrections <- c(holm = "holm", bonferroni = "bonferroni", hochberg = "hochberg", bh = "BH", by = "BY")
  list(
    rows = rows,
    tests = tests,
    posthoc = list(
      conover = conover,
      dunn = each_pair(function(a, b) 2 * pnorm(-z(a, b))),
      nemenyi = each_pair(function(a, b) ptukey(sqrt(2) * z(a, b), k, Inf, lower.tail = FALSE)),
      sign = each_pair(function(a, b) binom.test(sum(x[, b] > x[, a]), sum(x[, b] != x[, a]))$p.value),
      wilcoxon = each_pair(function(a, b) {
        wilcox.test(x[, b], x[, a], paired = TRUE, exact = FALSE, correct = FALSE)$p.value
      }),
      wilcoxon_exact = each_pair(function(a, b) {
        as.numeric(pvalue(wilcoxsign_test(x[, b] ~ x[, a], zero.method = "Wilcoxon", distribution = "exact")))
      })
    ),
    adjust = lapply(corrections, function(method) I(p.adjust(conover, method)))
  )
}

# `tests` names those of our tests that the scores stand for on this design.
irregular <- function(rows, tests) {
  list(rows = rows, tests = sapply(tests, function(name) quadratic(rows, prentice_scores(rows)), simplify = FALSE))
}

# Each block loses one cell or none, so that all keep two or more.
with_gaps <- function(x) replace(x, col(x) == sample(2 * ncol(x), nrow(x), replace = TRUE), NA)

balanced_incomplete <- function(k, size) {
  kept <- t(combn(k, size, function(chosen) seq_len(k) %in% chosen))
  replace(draw(nrow(kept), k, 1e4, 0.5), !kept, NA)
}

replicated <- function(x, spread) {
  rows <- long(x)[rep(seq_along(x), sample(3, length(x), replace = TRUE)), ]
  transform(rows, y = y + round(rnorm(nrow(rows), sd = spread)))
}

designs <- list(
  two_treatments = complete(draw(14, 2, 100, 0.6)),
  tiny = complete(draw(7, 3, 100, 0.4)),
  tiny_with_ties = complete(draw(4, 4, 2, 0.4)),
  no_effect = complete(draw(25, 4, 1e4, 0)),
  strong_effect = complete(draw(40, 3, 1e4, 1.2)),
  many_ties = complete(draw(40, 5, 1, 0.2)),
  zero_or_one = complete(1 * (draw(50, 3, 100, 0.3) > 60)),
  many_treatments = complete(draw(9, 8, 10, 0.25)),
  gaps = irregular(long(with_gaps(draw(20, 4, 1e4, 0.3))), c("skillings_mack", "prentice")),
  gaps_and_ties = irregular(long(with_gaps(draw(30, 4, 1, 0.3))), "prentice"),
  balanced_incomplete = irregular(long(balanced_incomplete(6, 3)), c("durbin", "skillings_mack", "prentice")),
  replicates = irregular(replicated(draw(15, 3, 3, 0.3), 2), "prentice")
)

lines <- vapply(names(designs), function(name) {
  design <- designs[[name]]
  design$rows <- lapply(design$rows, as.integer)
  sprintf('"%s": %s', name, jsonlite::toJSON(design, auto_unbox = TRUE, digits = I(15)))
}, "")
made_by <- sprintf("%s, coin %s", R.version.string, packageVersion("coin"))
cat(sprintf('{"made_by": "%s", "designs": {\n%s\n}}\n', made_by, paste(lines, collapse = ",\n")))
