"""Keywords, beside the command's flags."""

import re

import cogent_solver as cs
import pytest
from cogent_solver import _job
from numpy.testing import assert_array_equal
from support import cogent, regression

COMMANDS = [
    "complete",
    "solve",
    "demix",
    "tensor",
    "spectrum",
    "fit",
    "localize",
    "sysid",
    "mixture",
]


@pytest.mark.parametrize("command", COMMANDS)
def test_every_flag_is_a_keyword(command):
    flags = set(re.findall(r"^ {6}--([a-z0-9-]+)", cogent(command, "--help"), re.M))
    keywords = {name.replace("_", "-") for name in _job.keywords(command)}
    assert flags - keywords == {"lambda", "json", "log-format"}
    assert keywords - flags == {"penalty", "worker-program"}


def test_values_may_be_spelled_as_on_the_command_line():
    X, y, _ = regression()
    plain = cs.solve(X, y, atoms="nuclear", shape=(4, 6), penalty=1.5, max_iters=100)
    spelled = cs.solve(X, y, atoms="nuclear", shape=[4, 6], penalty="1.5", max_iters="100")
    assert_array_equal(spelled.x, plain.x)
    for name, value in [("shape", (0, 6)), ("atoms", "l2"), ("seed", -1), ("max_iters", 1.5)]:
        with pytest.raises(ValueError, match=f"invalid value .* for '{name}': expected"):
            cs.solve(X, y, **{name: value})
