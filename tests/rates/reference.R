# Writes reference.json: Rscript tests/rates/reference.R
# The data are survival::mgus2 (Mayo Clinic), with late entry on the age scale and many ties.
# Times are whole months here, so that R's floating point cannot move an event over an edge.
suppressMessages({ library(survival); library(Epi); library(popEpi); library(jsonlite) })
d <- transform(mgus2, entry = dxyr * 12, entry_age = age * 12, cohort = (dxyr - age) %/% 10 * 10)
ages <- seq(20, 110, 10); periods <- seq(1960, 2010, 10)

tallied <- pyears(Surv(futime, death) ~ sex + tcut(entry, periods * 12) + tcut(entry_age, ages * 12),
                  d, scale = 12)
flat <- function(cube) as.vector(aperm(cube))

lives <- Lexis(entry = list(per = entry, A = entry_age), duration = futime, exit.status = death,
               data = d, notes = FALSE)
split <- splitLexis(splitLexis(lives, ages * 12, "A"), periods * 12, "per")
split$period <- timeBand(split, "per", "left") / 12
split$band <- timeBand(split, "A", "left") / 12
sums <- function(by) aggregate(cbind(events = split$lex.Xst, exposure = split$lex.dur / 12), split[by], sum)

cells <- sums(c("sex", "period", "band"))
reference <- expand.grid(sex = c("F", "M"), period = head(periods, -1), band = head(ages, -1))
reference$haz <- with(reference, 1e-4 * exp(0.08 * band - 0.01 * (period - 1960)) * ifelse(sex == "M", 1.5, 1))
ratios <- sir(coh.data = cells, coh.obs = "events", coh.pyrs = "exposure", ref.data = reference,
              ref.rate = "haz", adjust = c("sex", "period", "band"), print = "sex", conf.type = "univariate")
# sir() rounds to four decimals, so the full figures come from Epi's exposure.
expected <- with(merge(cells, reference), tapply(exposure * haz, sex, sum))
stopifnot(abs(expected - ratios$expected) < 1e-4)
exact <- mapply(function(o, e) poisson.test(o, e)$conf.int, ratios$observed, expected)

by_age <- subset(sums(c("sex", "band")), band >= 50 & band < 100)
standard <- c(30, 25, 20, 15, 10)
direct <- rate(by_age, obs = "events", pyrs = "exposure", print = "sex", adjust = "band", weights = standard)

pooled <- mh(xtabs(events ~ sex + period + band, cells), xtabs(exposure ~ sex + period + band, cells),
             compare = 1, levels = c(2, 1), cohort = TRUE, confidence = 0.95)

# Half a month is added so that no time lies on an edge.
followed <- Lexis(exit = list(fot = (futime + 0.5) / 12), exit.status = death, data = d, notes = FALSE)
actuarial <- survtab(Surv(fot, lex.Xst) ~ 1, followed, breaks = list(fot = 0:20), surv.type = "surv.obs",
                     surv.method = "lifetable")

version <- function(name) as.character(packageVersion(name))
write_json(list(
  versions = sapply(c("survival", "Epi", "popEpi"), version, simplify = FALSE),
  pyears = list(events = flat(tallied$event), exposure = flat(tallied$pyears)),
  triangles = sums(c("cohort", "period", "band")),
  ratios = list(expected = as.vector(expected), ratio = as.vector(ratios$observed / expected), lower = exact[1, ], upper = exact[2, ]),
  direct = direct$rate.adj,
  mantel_haenszel = list(ratio = pooled$ratio, lower = pooled$cl.lower, upper = pooled$cl.upper),
  actuarial = list(survivors = actuarial$surv.obs, se = actuarial$SE.surv.obs)
), "tests/rates/reference.json", digits = I(14), auto_unbox = TRUE, dataframe = "columns")
