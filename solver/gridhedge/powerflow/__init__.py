"""Private: the compiled Newton power flow and its sensitivities."""
