"""The `dynmpe` command. Its modules import nothing heavy until a command runs."""

import click

from dynmpe.cli.ask import ask
from dynmpe.cli.change import change
from dynmpe.cli.demo import demo
from dynmpe.cli.estimate import estimate
from dynmpe.cli.plan import plan
from dynmpe.cli.plugins import plugins
from dynmpe.cli.simulate import simulate
from dynmpe.cli.study import study
from dynmpe.core.version import __version__


@click.group(
    commands=[ask, change, demo, estimate, plan, plugins, simulate, study],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(__version__, prog_name="dynmpe")
def main() -> None:
    """Estimate what nudging the current policy would do to long-run outcomes.

    Results go to stdout, and progress and warnings to stderr. A mistake in the data or the
    options exits with status 2.
    """
