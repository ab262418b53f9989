"""Occurrence-exposure rates: from episodes to tallies of events and exposure, and on to rates.

Also here: their intervals and bootstrap, Lexis plans and standardisation, grouped tables read as
cubes, and `EpisodeSource`, through which every estimator reads the histories.
"""
