# Makes references.json. real_data.py says how to run it.
suppressMessages({library(survival); library(etm); library(msm); library(jsonlite)})
paths <- commandArgs(trailingOnly = TRUE)
read <- function(name) read.csv(file.path(paths[1], paste0(name, ".csv")), na.strings = "")
packages <- c("survival", "etm", "msm")
out <- list(versions = sapply(packages, function(p) format(packageVersion(p)), simplify = FALSE))

# A stay of no length lasts an instant, and values are read just after it.
mgus <- read("mgus")
mgus$stop <- mgus$stop + 0.001 * (mgus$stop == mgus$start)
mgus$to[is.na(mgus$to)] <- "cens"
months <- seq(65, 95, 5) * 12
lives <- do.call(rbind, lapply(split(mgus, mgus$id), function(rows) data.frame(
  start = rows$start[1], stop = round(max(rows$stop)), dead = any(rows$to == "dead"),
  sex = rows$sex[1], w = rows$w[1]
)))
old <- transform(lives[lives$stop > 720, ], start = pmax(start, 720))

at_risk <- sapply(split(old, old$sex), function(of)
  sapply(months, function(month) sum(of$start < month & of$stop >= month)))
at_risk <- as.vector(at_risk)
for (type in c("plain", "log", "log-log")) {
  fit <- survfit(Surv(start, stop, dead) ~ sex, old, conf.type = type)
  at <- summary(fit, times = months)
  table <- summary(fit, rmean = 1140)$table
  out$kaplan_meier[[type]] <- list(
    at_risk = at_risk, survival = at$surv, se = at$std.err, lower = at$lower, upper = at$upper,
    median = table[, "median"] / 12, median_lower = table[, "0.95LCL"] / 12,
    median_upper = table[, "0.95UCL"] / 12,
    mean = table[, "rmean"] / 12 - 60, mean_se = table[, "se(rmean)"] / 12
  )
}
out$weighted <- summary(survfit(Surv(start, stop, dead) ~ 1, old, weights = w), times = months)$surv

well <- transform(mgus[mgus$from == "mgus" & mgus$stop > 720, ], start = pmax(start, 720))
for (ties in 1:2) {
  fit <- survfit(Surv(start, stop, to == "dead") ~ 1, well, ctype = ties)
  rows <- findInterval(months, fit$time)
  out$nelson_aalen[[c("none", "rounded")[ties]]] <- list(
    hazard = fit$cumhaz[rows], se = fit$std.chaz[rows], greenwood = fit$std.err[rows]
  )
}

# Values by time, origin and state, in the order of mimac's rows.
follow <- function(episodes, states, from, times, origins) {
  moves <- table(factor(episodes$from, states), factor(episodes$to, states)) > 0
  data <- data.frame(id = episodes$id, entry = episodes$start, exit = episodes$stop,
                     from = episodes$from, to = episodes$to)
  fit <- suppressWarnings(etm(data, states, unclass(moves), "cens", s = from))
  cells <- expand.grid(state = states, origin = origins, row = findInterval(times, fit$time),
                       stringsAsFactors = FALSE)
  pair <- paste(cells$origin, cells$state)
  list(probability = fit$est[cbind(match(cells$origin, states), match(cells$state, states), cells$row)],
       variance = fit$cov[cbind(match(pair, rownames(fit$cov)), match(pair, rownames(fit$cov)), cells$row)])
}
states <- c("dead", "mgus", "pcm")
out$mgus <- follow(mgus, states, 720, months + 0.01, c("mgus", "pcm"))
out$incidence <- follow(mgus[mgus$from == "mgus", ], states, 720, months, "mgus")

level <- read("prothrombin")
level$to[is.na(level$to)] <- "cens"
states <- c("dead", "low", "normal")
days <- c(1500, 2000, 3000)
out$prothrombin <- follow(level, states, 1000, days, c("low", "normal"))
low <- level$id[level$from == "low" & level$start <= 1000 & level$stop > 1000]
out$landmark <- follow(level[level$id %in% low, ], states, 1000, days, "low")

level$event <- factor(level$to, c("cens", states))
fit <- survfit(Surv(start, stop, event) ~ 1, level, id = id, istate = factor(from, states),
               p0 = c(0, 1, 0))
out$days_in_state <- summary(fit, rmean = 3000)$table[states, "rmean"]

waves <- read("bilirubin")
waves$code <- match(waves$state, c("high", "low", "dead", "alive"))
waves <- waves[waves$id %in% waves$id[duplicated(waves$id)], ]
start <- rbind(c(0, 0.1, 0.2), c(0.1, 0, 0.02), c(0, 0, 0))
fit <- msm(code ~ date, id, data = waves, qmatrix = start, deathexact = 3, pci = c(50, 60),
           censor = 4, censor.states = 1:2,
           control = list(reltol = 1e-15, maxit = 10000, fnscale = 1000))
bands <- lapply(levels(fit$data$mf$timeperiod), function(band)
  qmatrix.msm(fit, covariates = list(timeperiod = band)))
moves <- cbind(c(1, 1, 2, 2), c(3, 2, 3, 1))
out$panel <- list(
  rate = unlist(lapply(bands, function(q) q$estimates[moves])),
  se = unlist(lapply(bands, function(q) q$SE[moves])),
  log_likelihood = -fit$minus2loglik / 2
)

cosmesis <- read("cosmesis")
fit <- survfit(Surv(lower, upper, type = "interval2") ~ 1, cosmesis[cosmesis$treat == 1, ])
out$turnbull <- list(month = fit$time, survival = fit$surv)

# Right truncation is late entry in reversed time.
aids <- read("aids")
fit <- survfit(Surv(8 - cutoff - 0.01, 8 - upper, rep(1, nrow(aids))) ~ 1, aids)
out$aids <- list(age = rev(8 - fit$time), survival = rev(1 - c(1, head(fit$surv, -1))))

write_json(out, paths[2], digits = I(13), auto_unbox = TRUE, pretty = TRUE)
