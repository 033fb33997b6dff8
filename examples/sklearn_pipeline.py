"""Classify sparse word counts by their principal components, in a grid search.

Needs the extra "sklearn".
"""

import numpy as np
from scipy import sparse
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

from jdsvds.sklearn import PartialSVD

rng = np.random.default_rng(0)
topics = rng.dirichlet(np.full(1000, 0.1), size=5)
labels = rng.integers(len(topics), size=600)
counts = sparse.csr_array(rng.multinomial(20, topics[labels]))

pipeline = make_pipeline(PartialSVD(center=True, random_state=0), LogisticRegression())
search = GridSearchCV(pipeline, {"partialsvd__n_components": [1, 2, 4]}, cv=3)
search.fit(counts, labels)
print(f"best: {search.best_params_}, accuracy {search.best_score_:.2f}")
