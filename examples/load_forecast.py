"""
A load forecast, scored on the future
=====================================

The hourly electricity demand of Victoria in 2014, from the Australian Energy Market Operator and
the Bureau of Meteorology. A linear model forecasts it a day ahead, from earlier demand, the
calendar and the temperature. The measured temperature stands in for a weather forecast.
"""

import matplotlib.pyplot as plt
import pandas as pd
from sklearn.linear_model import LinearRegression
from sklearn.metrics import mean_squared_error

from skgof import ModelCheck
from skgof.datasets import load_electricity

HORIZON = 24
hours = load_electricity().data
lags = pd.DataFrame({f"lag{k}": hours["demand"].shift(k) for k in (24, 48, 168)})
X = hours.join(lags).assign(hour=hours.index.hour).dropna()
y = X.pop("demand")

# The future starts a horizon after the last row that the model has seen.
past, future = slice("2014-10-30"), slice("2014-11-01", None)
check = ModelCheck(LinearRegression(), horizon=HORIZON, random_state=0).fit(X[past], y[past])
print(check.result_)

# %%
# Demand rises in the heat and in the cold, which a line cannot follow. The correction adds what
# the final model has not learnt. Its gain is that of the period to come.

better = check.corrected()
print(better.correction_)
better.correction_.plot()

before, after = (mean_squared_error(y[future], m.predict(X[future])) for m in (check, better))
print(f"In November and December it removes {1 - after / before:.0%} of the squared error.")

# %%
# The intervals come from errors that were made a day ahead. The early folds' models knew only the
# summer, and missed the winter by far, so the intervals are wider than these two months need.

low, high = better.predict_interval(X[future], coverage=0.9).T
print(f"The 90% intervals cover {y[future].between(low, high).mean():.0%} of those hours.")

week = slice(7 * 24)
times = y[future].index[week]
ax = plt.figure(layout="constrained").subplots()
ax.fill_between(times, low[week], high[week], alpha=0.25, label="90% interval")
ax.plot(times, better.predict(X[future])[week], label="corrected forecast")
ax.plot(times, y[future].iloc[week], "k.", markersize=3, label="observed")
ax.set_ylabel("demand (GW)")
ax.tick_params("x", rotation=30)
ax.legend()
plt.show()
