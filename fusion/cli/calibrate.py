"""`fusion calibrate`"""

from collections.abc import Sequence
from pathlib import Path

import click
import orjson

from fusion.cli.common import config_argument, input_errors, player_for, progress_bar, stored_input
from fusion.offline import calibrate as calibration
from fusion.offline.logs import LogInput
from fusion.timeline.plan import load_plan


@click.command()
@config_argument
@stored_input
@click.option("--sensor", metavar="SENSOR.FIELD", required=True, help="The field to correct.")
@click.option("--reference", metavar="SENSOR.FIELD", required=True, help="The field to trust.")
@click.option("--json", "as_json", is_flag=True, help="Print the result as JSON.")
def calibrate(
    config: Path, recordings: Sequence[str], inputs: list[LogInput], sensor: str, reference: str, as_json: bool
) -> None:
    """Fit a sensor's scale and offset against a reference sensor that saw the same thing."""
    plan = load_plan(config)
    with input_errors(), progress_bar("Reading") as progress:
        result = calibration.calibrate(plan, player_for(plan, recordings, inputs), sensor, reference, progress)
    for warning in result.warnings:
        click.echo(f"warning: {warning}", err=True)
    if as_json:
        click.echo(orjson.dumps(result._asdict()))
        return
    name, field = calibration.split_field(plan, sensor)
    declared = plan.config.sensors[name].fields or {}
    kept = (
        declared[field].model_dump(by_alias=True, exclude_unset=True, exclude={"scale", "offset"})
        if field in declared
        else {}
    )
    click.echo(f"# {result.pairs} pairs, {result.outliers} outliers left out; residual std {result.residual_std:.3g}")
    click.echo(f"# For sensors.{name}{'' if declared else '. With `fields`, list its other fields that you use too'}:")
    click.echo(f"    fields:\n      {field if field.isidentifier() else orjson.dumps(field).decode()}:")
    for key, value in kept.items():
        click.echo(f"        {key}: {orjson.dumps(value).decode()}")
    click.echo(f"        scale: {result.scale:.7g}  # ± {result.scale_std:.2g}")
    click.echo(f"        offset: {result.offset:.7g}  # ± {result.offset_std:.2g}")
