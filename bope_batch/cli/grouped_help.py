"""Help that lists a command's everyday flags first, and the others under headings."""

from typing import Any

from typer.core import TyperCommand

from bope_batch.quotes.roles import FILE_ROLES

EVERYDAY = "Everyday options"
# Parameters by their names in Python. Any other is an everyday one.
GROUPS = {
    "Limits on the rule": "max_groups price_points floor cap round_to ending min_conversion "
    "min_revenue max_average_change frontier",
    "The log's roles": " ".join(name for name in FILE_ROLES if name not in ("price", "purchased"))
    + " count features randomized_by split attribution_days repeat_quotes leave_out_free "
    "trained_through",
    "Verdicts": "baseline epsilon verdict_basis max_conversion_drop protect max_gap",
    "Assumptions": "price_sensitivity surprise demand_may_rise stable_market hidden_sensitivity",
    "Writing files": "csv format output dialect",
    "Reading the file": "sale still_open categorical missing decimal date_order delimiter encoding "
    "sheet memory_gb",
    "Research": "model solver bound other_estimators",
}


def grouped(command: Any, context: Any) -> dict[str, list[tuple[str, str]]]:
    """The usage and the meaning of each parameter that is not hidden, by heading."""
    found: dict[str, list[tuple[str, str]]] = {x: [] for x in ("Arguments", EVERYDAY, *GROUPS)}
    headings = {name: heading for heading, names in GROUPS.items() for name in names.split()}
    # The two that every file needs come before all others.
    for each in sorted(command.get_params(context), key=lambda x: x.name not in FILE_ROLES):
        if record := each.get_help_record(context):
            is_argument = each.param_type_name == "argument"
            found["Arguments" if is_argument else headings.get(each.name, EVERYDAY)].append(record)
    return {heading: records for heading, records in found.items() if records}


class GroupedHelp(TyperCommand):
    def format_options(self, ctx: Any, formatter: Any) -> None:
        for heading, records in grouped(self, ctx).items():
            with formatter.section(heading):
                formatter.write_dl(records)
