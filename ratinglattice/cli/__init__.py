"""The `ratinglattice` command. Each command imports the models only when it runs, so that --help is instant."""

import importlib
import pkgutil

import typer

app = typer.Typer(
    help="Price debt whose cash flows depend on credit ratings.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


@app.callback()
def _options() -> None:
    pass


for _module in pkgutil.iter_modules(__path__):
    _register = getattr(importlib.import_module(f"{__name__}.{_module.name}"), "register", None)
    if _register:
        _register(app)


def main() -> None:
    app(prog_name="ratinglattice")
