"""`ratinglattice demo`: the first minute."""

import typer

from ratinglattice.bundled import DEMO_BOND, DEMO_MARKET
from ratinglattice.cli import output
from ratinglattice.cli.arguments import PlotOption
from ratinglattice.cli.bonds.price import draw
from ratinglattice.cli.output import Format, FormatOption


@output.command
def demo(plot: PlotOption = None, form: FormatOption = Format.table) -> None:
    """Price a bundled step-up bond, and show what its clause is worth and why."""
    from products.measures.clause_value import clause_figures
    from products.measures.pricing import prepare
    from products.measures.risk.bounds import bounds_of
    from ratinglattice.cli.bonds import price_tables
    from ratinglattice.files.contracts.bond import read_bond
    from ratinglattice.files.market.reading import read_market

    bond, market = read_bond(DEMO_BOND), read_market(DEMO_MARKET)
    pricing = prepare(bond, market)
    figures = clause_figures(bond, pricing)
    if plot is not None:
        draw(bond, pricing, plot, "all")
    if form is not Format.table:
        price_tables.show_bond(bond, figures, form, "", {})
        return
    plain = bond.without_clause().claim(market.chain, market.date)
    (bounds,) = bounds_of(pricing, plain, figures.columns["clause_bp"])
    one = {name: column.item() for name, column in (figures.prices.columns | figures.columns).items()}
    output.clear_line()
    typer.echo(f"An illustrative bond, on US Treasury yields of {market.date}, with invented spreads and matrix.\n")
    price_tables.print_terms(bond)
    typer.echo(
        f"Its clean price is {one['clean']:.2f}, for a yield of {one['yield']:.2%}. "
        f"Without the step it would be {one['plain_clean']:.2f}.\n"
        f"So the step is worth {one['clause_value']:.2f} per 100, or {one['clause_bp']:.1f} bp a year.\n"
        f"Other migrations that fit the same curves give from {bounds.low_bp:.1f} to {bounds.high_bp:.1f} bp.\n"
    )
    price_tables.print_reasons(figures)
    typer.echo("Next, copy these files to the current folder and make them your own:\n  ratinglattice init")
