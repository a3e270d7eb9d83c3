"""The rules between options."""

from app.domain.options import PAPER_WEIGHTS, Options
from app.domain.validation.report import Report, if_readable


def check_options(options: Options, report: Report) -> None:
    with if_readable:
        if options.objective != "operator":
            return
        given = [name for name in PAPER_WEIGHTS if name in options.model_fields_set]
        # Options that were read from the service and are sent back have all three, at their defaults.
        for name in options.changed_weights if len(given) in (0, len(PAPER_WEIGHTS)) else given:
            report.add(
                "conflicting_fields",
                f'{name} is a weight of the paper\'s objective, and objective "operator" has none: it ranks loss, '
                'relief, the bill and timing in turn. Leave it out, or ask for objective "paper".',
                name,
            )
