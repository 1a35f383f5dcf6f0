"""Private: the controls that act during a power flow, one for each file.

To add one, derive it from `powerflow.newton.Control` and pass it to `PowerFlow.run`.
"""
