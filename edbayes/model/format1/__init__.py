"""The default model of format 1, for the fits and model files that have it.

It is the paper's Euler step with hidden states, and exits that answer a passing excess of patients:

    n[t+1] = n + f (1 + states on arrivals) - beta n (1 + states on exits) - beta r + noise
    r      = (slope - 1) (n - usual) + bend x^2 / (1 + usual / 2 + x),    x = max(n - usual, 0)

`usual` is the cycle that the rates settle into, so a lasting change moves it and meets no slowing. Its simulated states
revert to their mean over the fitted period, and without arrivals two soft walls hold its shapes in place.
"""
