"""Networks of pandapower, PyPSA and pypowsybl. Each library is imported only when it is needed."""
