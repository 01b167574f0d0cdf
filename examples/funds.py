"""Find the funds that are managed alike: python funds.py [PRICES]"""

import sys

import pandas as pd

import kclust_dask as kc

if sys.argv[1:]:
    prices = kc.read_prices(sys.argv[1]).dropna(axis="columns")
else:
    prices = pd.DataFrame(kc.datasets.fund_prices(150)[0].T).add_prefix("fund ")

returns = kc.returns_from_prices(prices)
residuals = kc.market_residuals(returns, returns.mean(axis="columns")).T
classes = pd.DataFrame(index=residuals.index)
for criterion in ("kmeans", "neyman", "representative"):
    model = kc.VarianceClustering(6, criterion=criterion, n_init=20, random_state=0)
    classes[criterion] = model.fit_predict(residuals)

cores = kc.consistent_cores(classes)
for core in range(cores.max() + 1):
    members = classes.index[cores == core]
    print(f"core {core}: {len(members)} funds, such as {', '.join(members[:4])}")
