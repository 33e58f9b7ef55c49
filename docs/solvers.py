"""Write docs/solvers.md from the registry: python docs/solvers.py"""

from collections.abc import Iterator
from pathlib import Path

import qmodel as qm
from qmodel import registry
from qmodel.compiler.features import PLAIN

INTRODUCTION = """# Which method accepts which feature

This page is written from the registry by `python docs/solvers.py`. A dot means that the method models the
feature in at least some networks; without one it always refuses. It may still refuse a combination or a size:
`qm.methods(network)` gives each method's offer or reason for your model.
"""


def lines() -> Iterator[str]:
    yield INTRODUCTION
    for question in (qm.Question.STEADY_STATE, qm.Question.TRANSIENT):
        solvers = [registry.loaded(entry) for entry in registry.entries(question)]
        yield f"## {question.capitalize()}\n\n| method | what it is |\n|---|---|"
        yield from (f"| `{each.name}` | {(each.__doc__ or '').strip().splitlines()[0]} |" for each in solvers)
        yield (
            "\n| feature | " + " | ".join(each.name for each in solvers) + " |\n|---|" + ":-:|" * len(solvers)
        )
        for feature in qm.Feature:
            marks = ("●" if feature in getattr(each, "accepts", PLAIN) else "" for each in solvers)
            yield f"| {feature.value} | " + " | ".join(marks) + " |"
        yield ""


if __name__ == "__main__":
    Path(__file__).with_suffix(".md").write_text("\n".join(lines()), encoding="utf-8")
