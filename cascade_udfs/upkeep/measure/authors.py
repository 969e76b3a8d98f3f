"""A view that needs authors is checked against the inputs that are held. No stored row is read."""

from cascade_udfs.errors import listed
from cascade_udfs.steps.measure.coverage import check_authors
from cascade_udfs.store import authorship, holdings
from cascade_udfs.store.out import Store
from cascade_udfs.trees.view import View


def _remedy(store: Store) -> str:
    """Say which inputs have no authors, and how to get them."""
    files_by_reason: dict[str, list[str]] = {}
    for number, names in holdings.names_by_input(store).items():
        reason = authorship.why_none(store.inputs[number])
        if reason:
            files_by_reason.setdefault(reason, []).append(names[0])

    sentences = []
    for reason, files in files_by_reason.items():
        sentences.append(f"No authors in {listed(files)}: {authorship.EXPLANATIONS[reason]}")
    return ". ".join(sentences) or "The inputs leave them empty or deleted"


def check_held_authors(store: Store, view: View) -> list[str]:
    """Give the warnings if many authors are missing. Raise CascadesError if all are, and the view needs them."""
    if not view.needs_authors:
        return []
    counts = authorship.of_inputs(store.inputs[number] for number in store.state.held)
    return check_authors(view, counts.rows, counts.known, _remedy(store))
