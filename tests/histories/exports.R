# Loads the four exports into R, and stores what R makes of them in exports.json:
#   python -m tests.histories.test_export FOLDER && Rscript tests/histories/exports.R FOLDER
suppressMessages({library(survival); library(etm); library(msm); library(jsonlite)})
read <- function(layout) read.csv(file.path(commandArgs(TRUE)[1], paste0(layout, ".csv")))
states <- c("dead", "ill", "well")

d <- read("survival")
d$event <- factor(d$event, c("censor", states))
d$istate <- factor(d$istate, states)
stopifnot(survcheck(Surv(tstart, tstop, event) ~ 1, d, id = id, istate = istate)$flag == 0)
fit <- survfit(Surv(tstart, tstop, event) ~ 1, d, id = id, istate = istate,
               start.time = 50, p0 = c(0, 0, 1))
survival <- summary(fit, times = 59.5)$pstate[1, match(states, fit$states)]

possible <- rbind(FALSE, c(TRUE, FALSE, TRUE), c(TRUE, TRUE, FALSE))
dimnames(possible) <- list(states, states)
fit <- etm(read("etm"), states, possible, "cens", s = 50, t = 59.5, covariance = FALSE)
etm <- fit$est["well", , dim(fit$est)[3]]

fit <- msm(state ~ time, subject = id, data = read("msm"), obstype = obstype,
           qmatrix = possible * 0.1, control = list(reltol = 1e-14, fnscale = 1000))
msm <- t(unclass(qmatrix.msm(fit, ci = "none")))[t(possible)]

d <- read("mstate")
mstate <- tapply(d$status, d$trans, sum) / tapply(d$time, d$trans, sum)
# The model that mstate's msfit starts from.
cox <- coxph(Surv(Tstart, Tstop, status) ~ strata(trans), d, method = "breslow")
stopifnot(cox$nevent == sum(d$status))

versions <- sapply(c("survival", "etm", "msm"), function(name) format(packageVersion(name)))
found <- lapply(list(survival = survival, etm = etm, msm = msm, mstate = mstate), as.vector)
write_json(c(found, list(versions = as.list(versions))), "tests/histories/exports.json",
           digits = 12, auto_unbox = TRUE, pretty = TRUE)
