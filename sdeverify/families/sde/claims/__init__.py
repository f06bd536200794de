"""The kinds of claim. Each `ClaimKind` in a module here is a keyword of the decorator.

Declaring a scheme loads them all, and should not wait for sympy. So they import checks when asked.
"""
