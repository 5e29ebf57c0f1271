"""NMF without audio: find the strokes of handwritten digits, and classify digits by them.

python examples/digit_strokes.py [PICTURE.png]
"""

import sys

import matplotlib.pyplot as plt
from sklearn.datasets import load_digits
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import train_test_split
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import sepkit

X, X_test, y, y_test = train_test_split(*load_digits(return_X_y=True), random_state=0)
strokes = sepkit.SparseNMF(16, sparsity=0.05)
classifier = make_pipeline(strokes, StandardScaler(), LogisticRegression(max_iter=1000)).fit(X, y)

print(f"sparseness {sepkit.sparseness(strokes.transform(X_test)):.2f}")
print(f"accuracy {classifier.score(X_test, y_test):.2f}")
if len(sys.argv) > 1:
    figure, panels = plt.subplots(2, 8, figsize=(8, 2.2), layout="constrained")
    for axes, stroke in zip(panels.flat, strokes.components_, strict=True):
        axes.imshow(stroke.reshape(8, 8), cmap="gray_r")
        axes.set(xticks=[], yticks=[])
    figure.savefig(sys.argv[1])
