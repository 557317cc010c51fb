"""The one model that every solver works on:

    minimise  c'x + ½x'Gx + Σᵢ φᵢ(xᵢ) + Σⱼ ψⱼ(bⱼ'x)

Each φ and ψ is a *term*: convex and piecewise linear, with a bound as a kink of infinite slope.
Terms 0 to n − 1 are the variables, and the rest are the rows. A term may also pay three-halves
impact, and caps may limit convex measures of the terms.
"""
