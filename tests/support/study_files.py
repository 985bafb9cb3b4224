"""A study file that uses every feature, and ways to read edited copies of it."""

import pytest

from sweep import Study, StudyError

CLEAN = """\
name = "example"

[market]
spot = 1.0
rate = 0.05
dividend = 0.02

[option]
payoff = "call"
strike = [1.0, 1.1]      # an axis
maturity = 1.0
lower = 0.8
upper = 1.2

[process.kou]
sigma = [0.1, 0.2]
lam = 3.0
p = 0.3
eta1 = 40.0
eta2 = 12.0

[process.wide]
model = "nig"
samples = 8
seed = 1
alpha = { min = 8, max = 25 }
beta = { min = -6, max = 0 }
delta = 0.5

[process.cgmy]
C = 1.0
G = 5.0
M = 6.0
Y = 0.5

[grid]
method = ["FL", "FGM"]
filter = ["none", "exp(12)", "planck(0.5)"]
N = [4, 52, 252]
M = [256, 512, 1024]
tol = [1e-10]

[run]
repeats = 2
timeout = 60
reference_accuracy = 1e-12
"""


def edited(*edits):
    """The clean text with each (old, new) replacement made."""
    text = CLEAN
    for old, new in edits:
        assert old in text
        text = text.replace(old, new, 1)
    return text


def read(folder, content=CLEAN, name="study.toml", classes=()):
    path = folder / name
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return Study.from_toml(path, classes=classes)


def refusal(folder, content):
    """The message with which this content is refused."""
    with pytest.raises(StudyError) as caught:
        read(folder, content)
    message = str(caught.value)
    assert message.startswith(str(folder / "study.toml"))
    return message
