"""A study's answer as `delegsim run` prints it: an `Opening` as a few labelled paragraphs."""

from typing import NamedTuple

from delegsim.report.key_figures import KeyFigure
from delegsim.report.opening import Opening
from delegsim.report.view import ORACLE, View

SHORT_TRUTH_DEFINITION = "A truth is one draw of all that is only estimated."


class Paragraph(NamedTuple):
    """One part of the answer. The label is empty if it continues the part before."""

    label: str
    text: str


def answer(opening: Opening) -> list[Paragraph]:
    """What to charge, what to run, what it earns and over what, and how far to trust it."""
    paragraphs = _what_to_post(opening)
    if opening.learning:
        paragraphs.insert(0, Paragraph("Learning", opening.learning))
    if opening.rival:
        paragraphs.append(Paragraph("Rival", opening.rival))
    earns = _figure_text(opening.profit, "Profit")
    if "truths" in earns:
        earns += f" {SHORT_TRUTH_DEFINITION}"
    paragraphs.append(Paragraph("Earns", earns))
    if opening.gain:
        paragraphs.append(Paragraph("Gain", _figure_text(opening.gain, "Gain")))
    paragraphs.append(Paragraph("Trust", _figure_text(opening.trust, "Trust")))
    if opening.risks:
        paragraphs.append(Paragraph("At risk", " ".join(opening.risks)))
    if opening.assured:
        paragraphs.append(Paragraph("Assured", " ".join(opening.assured)))
    return paragraphs


def short_answer(title: str, opening: Opening) -> str:
    """The answer at one point of a sweep, in a sentence or two."""
    if not opening.options:
        return f"With {title}, offer nothing."
    offers = "; ".join(f"{option.name} at {option.terms}" for option in opening.options)
    per = opening.profit.name.removeprefix("Profit ")
    earns = "On average, such a menu earns" if opening.menu_varies else "It earns"
    return (
        f"With {title}, offer {offers}. {earns} {opening.profit.figure} {per}, with a trust of "
        f"{opening.trust.figure}. {' '.join(opening.remarks + opening.idling)}"
    )


def replications_matter(view: View) -> bool:
    """Whether the replications show something that the means over truths do not.

    They do in a market, across several δ, and for the oracle, a learner or a provider who cheats.
    """
    return bool(
        not view.profit_is_over_truths
        or len(view.deltas) > 1
        or ORACLE in view.agents
        or view.provider_is_strategic
        or any(view.menu_varies(agent) for agent in view.agents)
        or view.details("regret_curve")
    )


def _what_to_post(opening: Opening) -> list[Paragraph]:
    remarks = " ".join(opening.remarks)
    if not opening.options:
        return [Paragraph("Offer", f"Nothing. {remarks}")]
    if len(opening.options) == 1:
        [option] = opening.options
        return [
            Paragraph("Charge", f"{option.terms}. {option.demand}"),
            Paragraph("Run", f"{option.work or option.name}. {remarks}"),
        ]
    paragraphs = [
        Paragraph(
            "" if position else "Charge", f"For {option.name}: {option.terms}. {option.demand}"
        )
        for position, option in enumerate(opening.options)
    ]
    run = ["The action that each user has chosen."]
    run += [f"{option.name} is {option.work}." for option in opening.options if option.work]
    return [*paragraphs, Paragraph("Run", " ".join([*run, remarks]))]


def _figure_text(key_figure: KeyFigure, label: str) -> str:
    """A key figure as running text, without the word of its name that the label stands for."""
    figure = key_figure.figure + key_figure.name.removeprefix(label)
    return f"{figure}. {key_figure.explanation}"
