"""`thermdec devices`."""

import click

from ..ports.inventory import inventory
from .output import json_option, print_json


@click.command()
@json_option
def devices(as_json: bool) -> None:
    """List serial, SPI, GPIO and video nodes, and what stands in the way of using them."""
    sections = inventory()
    if as_json:
        print_json(
            {
                kind: {"nodes": [node._asdict() for node in section.nodes], "obstacles": section.obstacles}
                for kind, section in sections.items()
            }
        )
        return
    for kind, section in sections.items():
        click.echo(kind)
        for node in section.nodes:
            click.echo(f"  {node.path}")
            for line in [*node.details, *([f"! {node.obstacle}"] if node.obstacle else [])]:
                click.echo(f"      {line}")
        for obstacle in section.obstacles:
            click.echo(f"  ! {obstacle}")
