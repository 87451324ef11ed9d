"""The analyses of Parnass, Levtzion-Korach, Peres and Assaf (2023), arXiv:2308.06540."""
