"""Private: the extensive form, as a Pyomo model."""

from gridhedge.nlp.backends import load

load("pounce")  # before Pyomo's plug-in does, so that it stays quiet
