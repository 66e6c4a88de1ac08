"""Options that make an optimizer take another path."""

VARIANTS = [
    "auto:explore=0",
    "auto:explore=0.2",
    "alspt:order=found,precision=coarsest",
    "alspt:order=former,precision=finest",
    "dyns3:local_search=s,crossover=false",
    "dyns3:local_search=s2,archive=false,halving=false",
    "mmeo:improved=true",
    "mlsdo:preset=wcci2012",
    "mlsdo:preset=cec2009",
    "dynde:scheme=rand-to-best/1,populations=2",
    "dynde:scheme=current-to-rand/1,populations=2",
    "alspt:faithful=true",
    "dyns3:faithful=true",
    "hjma:faithful=true",
    "mlsdo:faithful=true,preset=wcci2012",
]
