"""The Student copula: the one model behind `discover`, `compare` and adaptive fits.

Each column is an increasing function of a latent one, and the latent rows are Student. Normal rows,
ranks and Tslope are its special cases.
"""
