"""
An overconfident classifier
===========================

Naive Bayes is accurate on scikit-learn's breast cancer data (Wolberg, Street and Mangasarian).
But it counts 30 correlated measurements as independent evidence. Can its probabilities be trusted?
"""

import matplotlib.pyplot as plt
from sklearn.datasets import load_breast_cancer
from sklearn.linear_model import LogisticRegression
from sklearn.naive_bayes import GaussianNB
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skgof import ModelCheck

X, y = load_breast_cancer(return_X_y=True, as_frame=True)
y = y.map({0: "malignant", 1: "benign"})
check = ModelCheck(GaussianNB(), random_state=0).fit(X, y)
print(check.result_)
check.result_.plot()

# %%
# These are the tumours that it is most sure of, and wrong about.

print(check.result_.worst_rows(5))

# %%
# A logistic regression weighs the measurements together.

logistic = make_pipeline(StandardScaler(), LogisticRegression())
print(ModelCheck(logistic, random_state=0).fit(X, y).result_)
plt.show()
