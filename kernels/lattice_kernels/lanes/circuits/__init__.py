"""Machine code for one set of rules, written as LLVM instructions.

It depends on the rules' structure alone: rates are data, and nothing here sees a user's text. Going past numba
takes a fraction of a second, where numba would take many.
"""
