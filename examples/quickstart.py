"""Which chemical measurements of wine depend directly on which?"""

from sklearn.datasets import load_wine

from gslope import adjust, gslope, tslope

data = load_wine(as_frame=True)
wines = adjust(data.data, covariates=data.target.astype(str))  # three cultivars are pooled
print(wines)

fit = gslope(wines, alpha=0.05)  # alpha is an error rate, not a penalty strength
print(fit)
print("\nThe strongest partial correlations:")
for source, target, correlation in fit.edges()[:8]:
    print(f"  {correlation:+.2f}  {source} -- {target}")

robust = tslope(wines)
print(f"\n{robust}")
print("The most outlying wines are rows", robust.weights.argsort()[:3].tolist())
