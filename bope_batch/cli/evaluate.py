"""`bope evaluate`: policies on one file of quotes, with no warehouse."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from bope_batch.cli.file_options import Assuming, File, Judging, Reading, option, switch, with_flags
from bope_batch.cli.hand_off import Exporting
from bope_batch.cli.results import DetailsOption
from bope_batch.cli.shell import parse_date, say, showing_progress, warn
from bope_batch.errors import InputError

if TYPE_CHECKING:
    from bope_batch.pipeline.config import EvaluationSettings
    from bope_batch.pipeline.one_file import FileJob
    from bope_batch.policies.definition import Rule
    from bope_batch.reporting.records import Night

MemoryOption = Annotated[float, option("GB", "Refuse a log that needs more memory.")]
ReportOption = Annotated[Path | None, option("FILE", "Also write an HTML report.")]
JsonOption = Annotated[bool, switch("--json", "Print a JSON list only.")]


@with_flags
def evaluate(
    *,
    file: File,
    policy: Annotated[
        list[str] | None, option("EXPR", "A policy, such as 'price * 1.05'. Repeat for more.")
    ] = None,
    policies: Annotated[Path | None, option("FILE", "A policy file, as for a night.")] = None,
    reading: Reading,
    trained_through: Annotated[
        str | None, option("DATE", "Judge the policies only on quotes after this day.")
    ] = None,
    judging: Judging,
    assuming: Assuming,
    model: Annotated[Literal["safe", "paper"], typer.Option(help="The model of demand.")] = "safe",
    solver: Annotated[Literal["native", "gurobi"], typer.Option(help="The solver.")] = "native",
    other_estimators: Annotated[
        bool, switch("--other-estimators", "Add the LASSO, SPPE and BOPE estimates.")
    ] = False,
    baselines: Annotated[
        bool, typer.Option("--baselines", hidden=True, help="The same as --other-estimators.")
    ] = False,
    memory_gb: MemoryOption = 4,
    details: DetailsOption = False,
    as_json: JsonOption = False,
    report: ReportOption = None,
    csv: Annotated[Path | None, option("FILE", "Also write the results as CSV.")] = None,
    exporting: Exporting,
) -> None:
    """Evaluate policies on a file of quotes. With none, give its arms or its price curve."""
    reading.check()
    rules = _rules(policy or [], policies)
    known = {name: rule.to_dict() for name, rule in rules.items()}
    if trained_through is not None:
        day = parse_date(trained_through, "--trained-through")
        rules = {
            x: rule.model_copy(update={"trained_through": rule.trained_through or day})
            for x, rule in rules.items()
        }
    check_outputs([report, csv, exporting.output], inputs=[file, policies])
    if (hand_off := exporting.checked()) and len(rules) != 1:
        raise InputError(f"--output writes one policy, and there are {len(rules)}. Give just one.")
    settings = judging.over(
        {"model": model, "solver": solver, "baselines": other_estimators or baselines}
    )
    job = file_job(file, reading, settings, assuming, memory_gb, known)

    with showing_progress():
        written = hand_off.of_file(job, *rules.values()) if hand_off else None
        rows = job.evaluate(rules)
        curves = [job.curve()] if report or not rules else []
        arms = None if rules else job.arms()
    night = job.night(file.name, rows, curves=curves, arms=arms)
    _print(night, settings.epsilon, as_json=as_json, details=details)
    if not rules:
        warn(job.fitted().fit.warnings)
    write_results(night, report=report, csv=csv)
    if written is not None:
        exporting.write(written)


def file_job(
    file: Path,
    reading: Reading,
    settings: "EvaluationSettings",
    assuming: Assuming,
    memory_gb: float,
    policies: Mapping[str, Mapping[str, Any]],
) -> "FileJob":
    """Check the flags against each other, and then read the file."""
    from bope_batch.pipeline.config import Resources
    from bope_batch.pipeline.one_file import FileJob
    from bope_batch.pipeline.policies.baseline import named_rule
    from bope_batch.tomlfile import validate

    assumptions = assuming.over()
    if settings.model == "paper" and assumptions is not None:
        raise InputError("--model paper takes no assumptions. Leave them out, or use --model safe.")
    validate(Resources, {"memory_gb": memory_gb}, "The command line")
    if settings.baseline is not None:
        named_rule(settings.baseline, policies, "--baseline")
    with showing_progress():
        quotes = reading.read(file, memory_gb, settings.protect)
    return FileJob(quotes, settings, assumptions, policies, memory_gb).checked()


def _rules(expressions: Sequence[str], file: Path | None) -> dict[str, "Rule"]:
    from bope_batch.policies.definition import Rule, load_policy_file
    from bope_batch.tomlfile import validate

    rules = {}
    for policy in [] if file is None else load_policy_file(file):
        if policy.state == "retired":
            continue
        if policy.expression is None:
            raise InputError(
                f"{file}: {policy.name!r} is a {policy.kind} policy, and a file of quotes takes "
                "expressions only. Put its prices in a column, and give that column to --policy."
            )
        rules[policy.name] = policy.rule
    for text in expressions:
        rule = validate(Rule, {"expression": text}, "--policy")
        if rules.setdefault(str(rule.expression), rule) != rule:
            raise InputError(f"{file} has another policy named {rule.expression!r}. Rename it.")
    if file is not None and not rules:
        raise InputError(f"{file} has no policy to evaluate. Leave it out for the price curve.")
    return rules


def check_outputs(outputs: Sequence[Path | None], inputs: Sequence[Path | None]) -> None:
    taken = [path for path in inputs if path is not None]
    for path in filter(None, outputs):
        if path.is_dir():
            raise InputError(f"{path} is a folder. Give the name of a file to write.")
        if any(_is_same_file(path, other) for other in taken):
            raise InputError(f"{path} is named twice and would be overwritten. Give another name.")
        taken.append(path)


def _is_same_file(a: Path, b: Path) -> bool:
    return a.samefile(b) if a.exists() and b.exists() else a.resolve() == b.resolve()


def _print(night: "Night", epsilon: float, *, as_json: bool, details: bool) -> None:
    from rich.console import Console

    from bope_batch.reporting import export, layout, proposals, terminal

    if as_json:
        typer.echo(export.as_json(night.rows or night.curves[0].points))
    elif night.rows:
        layout.show(terminal.results_answer(night.rows, details=details), Console())
    else:
        blocks = [*proposals.arms_answer(night.arms, details=details)] if night.arms else []
        if details or not night.arms:
            curve = proposals.curve_answer(night.curves[0], night.basis, epsilon, details=details)
            # The arms' decision is the one answer.
            blocks += [*curve][bool(night.arms) :]
        layout.show(blocks, Console())
    terminal.print_warnings(night.rows, Console(stderr=True))


def write_results(night: "Night", *, report: Path | None, csv: Path | None = None) -> None:
    from bope_batch.reporting.export import write_csv

    if csv is not None:
        write_csv(night.rows or night.curves[0].points, csv)
        say(f"Wrote {csv}.")
    if report is not None:
        from bope_batch.reporting.report.page import write_report

        write_report(night, report)
        say(f"Wrote {report}.")
