"""
Class weights, and the probabilities that they spoil
====================================================

Will a patient's diabetes progress fast (Efron and others, 2004)? One in seven does, so the model is
given balanced class weights, as is often advised. Are its probabilities still risks?
"""

import matplotlib.pyplot as plt
from sklearn.datasets import load_diabetes
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import log_loss
from sklearn.model_selection import train_test_split
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skgof import ModelCheck

X, progression = load_diabetes(return_X_y=True, as_frame=True)
y = (progression > 250).map({True: "fast", False: "slow"})
X, X_new, y, y_new = train_test_split(X, y, stratify=y, random_state=0)

model = make_pipeline(StandardScaler(), LogisticRegression(class_weight="balanced"))
check = ModelCheck(model, random_state=0).fit(X, y)
print(check.result_)
check.result_.plot()

# %%
# The correction keeps the model, and moves its log odds.

better = check.corrected()
print(better.correction_)
better.correction_.plot()

# %%
# On patients that none of the models has seen, it does about as well as following the advice.

unweighted = model.set_params(logisticregression__class_weight=None).fit(X, y)
print(f"{(y_new == 'fast').mean():.0%} of the new patients progress fast.")
for name, each in {"weighted": check, "corrected": better, "unweighted": unweighted}.items():
    risks = each.predict_proba(X_new)
    print(f"{name:>10}: mean risk {risks[:, 0].mean():.0%}, log loss {log_loss(y_new, risks):.2f}")
plt.show()
