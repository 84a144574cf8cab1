"""`ratinglattice basket`: k-th-to-default and other swaps on the names of a pool."""

from typing import Annotated

import typer

from lattice.errors import note
from ratinglattice.cli import output
from ratinglattice.cli.arguments import parsed
from ratinglattice.cli.swaps.tables import CalibrateOption, PoolArgument, RunningOption, print_result


@output.command
def basket(
    pool: PoolArgument,
    k: Annotated[list[int] | None, typer.Option("--k", "-k", help="Price the k-th to default; repeatable.")] = None,
    name: Annotated[list[str] | None, typer.Option(help="A name in the basket; repeatable [default: all].")] = None,
    running: RunningOption = None,
    calibrate: CalibrateOption = False,
    form: output.FormatOption = output.Format.table,
) -> None:
    """Price a pool's swaps other than tranches. With options, or without such swaps, price k-th-to-default ones."""
    from products.contracts.swaps import CDOSquared, Tranche
    from ratinglattice.files.pools.reading import read_pool
    from ratinglattice.files.pools.swaps import parse_spread

    premium = parsed("--running", parse_spread, running)
    file = read_pool(pool)
    swaps = [swap for swap in file.swaps if not isinstance(swap, Tranche | CDOSquared)]
    if k or name or running or not swaps:
        if swaps:
            note("the options ask for k-th-to-default swaps, which are priced in place of the file's swaps")
        swaps = file.baskets(k, name, running=premium)
    if any(isinstance(swap, Tranche | CDOSquared) for swap in file.swaps):
        note("the file's tranches are priced by the command tranches")
    result = file.price(swaps, calibrate=calibrate)
    print_result(result, result.results.reset_index(), form, {})
