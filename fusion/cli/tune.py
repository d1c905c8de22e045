"""`fusion tune`"""

from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path

import click
import orjson

from fusion.cli.common import config_argument, input_errors, player_for, progress_bar, stored_input
from fusion.offline import tune as tuning
from fusion.offline.logs import LogInput
from fusion.offline.replay import Replay
from fusion.timeline.plan import load_plan


@click.command()
@config_argument
@stored_input
@click.option("--fit", "lists", metavar="PARAM,PARAM", required=True, multiple=True, help="The params to fit.")
@click.option("--json", "as_json", is_flag=True, help="Print the result as JSON.")
@click.option(
    "--output",
    "-o",
    "--write",
    type=click.Path(path_type=Path, dir_okay=False),
    help="Write a copy of the config with the fitted values.",
)
def tune(
    config: Path,
    recordings: Sequence[str],
    inputs: list[LogInput],
    lists: Sequence[str],
    as_json: bool,
    output: Path | None,
) -> None:
    """Fit params to a recording, by maximum likelihood. Name one filter's param as FILTER.PARAM."""
    plan = load_plan(config)
    labels = [label.strip() for text in lists for label in text.split(",") if label.strip()]
    if not labels:
        raise click.BadParameter("name at least one param", param_hint="--fit")
    with input_errors(), progress_bar("Tuning") as progress:
        replay = Replay(plan, player_for(plan, recordings, inputs))
        fit = tuning.tune(replay, labels, progress)
    if as_json:
        click.echo(orjson.dumps(asdict(fit)))
    else:
        width = max(map(len, fit.params))
        for label, fitted in fit.params.items():
            error = "(undetermined)" if fitted.std is None else f"± {fitted.std:.2g}"
            click.echo(f"{label:<{width}}  {fitted.value:.6g} {error}")
        click.echo(f"log-likelihood {fit.log_likelihood:.2f}, with {fit.outliers} outliers left out")
    for warning in fit.warnings:
        click.echo(f"warning: {warning}", err=True)
    if output:
        output.write_text(tuning.with_fitted_values(plan, fit), encoding="utf-8", newline="")
        click.echo(f"wrote {output}", err=True)
