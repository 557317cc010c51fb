"""Solvers for the one Newton system of the interior point and its crossover (PTW 3.3, 4.8):

    (G + diag(D))·dx + B'·dy = r,    B·dx − dy / W = t

An infinite D holds a variable still, and a zero W leaves a row out.
"""
