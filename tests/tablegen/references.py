"""ZZBs in samples² for K = 64 and a prior of 16, computed by other code than ours."""

# (uniform, convex optimum): Gauss-Legendre with 600 nodes a sample, optima certified to 1e-6.
CONVEX = {
    ("coherent", -20): (9.0655235, 8.0127473),
    ("coherent", -15): (3.3397076, 2.6837292),
    ("coherent", -10): (0.26914694, 0.19545353),
    ("coherent", -5): (0.0079483985, 0.0042952237),
    ("coherent", 0): (0.0023923932, 0.00091443753),
    ("coherent", 5): (0.00075120355, 0.00026277631),
    ("coherent", 10): (0.00023720317, 8.0486647e-05),
    ("coherent", 15): (7.5005326e-05, 2.5172637e-05),
    ("coherent", 20): (2.3723522e-05, 7.9301552e-06),
    ("noncoherent", -20): (15.507825, 15.505451),
    ("noncoherent", -15): (7.7906529, 7.7859599),
    ("noncoherent", -10): (0.90089774, 0.89878088),
    ("noncoherent", -5): (0.0089611344, 0.0066632007),
    ("noncoherent", 0): (0.0024140016, 0.0010293793),
    ("noncoherent", 5): (0.00075364014, 0.0002792892),
    ("noncoherent", 10): (0.00023756284, 8.3926909e-05),
    ("noncoherent", 15): (7.507878e-05, 2.6073199e-05),
    ("noncoherent", 20): (2.3742748e-05, 8.1943898e-06),
}

# The best set of 8 pilots, by exhaustive search.
INTEGER = {
    ("coherent", -10): 0.20900213,
    ("coherent", -5): 0.0044420242,
    ("coherent", 0): 0.00098969827,
    ("coherent", 5): 0.00029310686,
    ("coherent", 10): 9.0094702e-05,
    ("noncoherent", -10): 1.0510163,
    ("noncoherent", -5): 0.010625408,
    ("noncoherent", 0): 0.0011103354,
    ("noncoherent", 5): 0.00030870635,
    ("noncoherent", 10): 9.3619643e-05,
}
