# Writes the synthetic R files beside it. Run from this folder; made with R 4.
people <- data.frame(
  id = c(1L, 2L, 3L),
  sex = factor(c("female", "male", NA)),
  birth = as.Date(c("1950-03-04", NA, "2000-02-29")),
  seen = as.POSIXct(c("2020-01-01 00:00", "2020-07-01 00:00", NA), tz = "Europe/Paris"),
  region = c("Zürich", "NA", NA),
  weight = c(1.5, NA, 3)
)
people$level <- structure(
  c(1, 2, 9), labels = c(low = 1, high = 2), class = c("haven_labelled", "vctrs_vctr", "double")
)
class(people) <- c("tbl_df", "tbl", "data.frame")
rates <- data.frame(age = 0:1, rate = c(0.01, 0.02))
note <- "not a table"
saveRDS(people, "people.rds")
save(people, rates, note, file = "several.RData")

long <- data.frame(id = bit64::as.integer64(c("9007199254740993", "-5", "1954", NA)))
saveRDS(long, "integer64.rds")
