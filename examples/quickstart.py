"""Which measurements of tumour cells depend directly on which?

The table of Wolberg, Street and Mangasarian is untidy: skewed, collinear and with outlying rows.
"""

from sklearn.datasets import load_breast_cancer

from gslope import gslope

fit = gslope(load_breast_cancer(as_frame=True).data)
print(fit)  # with what was done to the table
print("\nThe strongest partial correlations:")
for source, target, correlation in fit.edges()[:8]:
    print(f"  {correlation:+.2f}  {source} -- {target}")
