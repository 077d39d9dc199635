"""`nls compile`."""

from importlib import import_module

import click

from nls_ros.estimators import ESTIMATORS, find_estimator
from nls_ros.maths.compiled import COMPILED, cache_folder


@click.command("compile")
def command() -> None:
    """Compile the inner loops into their cache, so that no node has to when it starts."""
    if not COMPILED:
        raise click.ClickException("Numba is missing or disabled, so the loops run as plain Python")
    import_module("nls_ros.agent.agent")  # Kernels are compiled as they are imported.
    import_module("nls_ros.smoothing.solver")
    for name in ESTIMATORS:
        find_estimator(name)
    click.echo(f"Compiled into {cache_folder()}")
