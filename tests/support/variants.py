"""Options that make an optimizer take another path."""

VARIANTS = [
    "alspt:order=found,precision=coarsest",
    "alspt:order=former,precision=finest",
    "dyns3:local_search=s,crossover=false",
    "dyns3:local_search=s2,archive=false",
]
