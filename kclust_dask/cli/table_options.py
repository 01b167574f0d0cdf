"""The options of the commands that read or write tables."""

from typing import Annotated, Any

from typer import Option

from kclust_dask.cli.options import argument


def _text(metavar: str, text: str, *names: str) -> Any:
    return Option(*names, metavar=metavar, help=text)


Out = Annotated[str, argument("OUT", "A row for each sample: .csv or .parquet.")]
Columns = Annotated[
    str | None, _text("A,B,...", "The features, by name or number from 1. Default: all numbers.")
]
Ids = Annotated[
    str | None, _text("A,B,...", "The columns to carry through. Default: all others.", "--id")
]
Asset = Annotated[str | None, _text("COLUMN", "The assets' names in a long table.", "--id")]
Field = Annotated[str | None, _text("NAME", "The value to read. Default: the adjusted close.")]
Order = Annotated[
    str | None,
    _text(
        "NAME",
        "Of a matrix's components: fsl, mrtrix or dipy; a triangle row by row, upper or lower; or "
        "correlation, the upper one without the diagonal.",
    ),
]
Separator = Annotated[str | None, _text("CHAR", "Between fields: a character, tab or space.")]
Decimal = Annotated[str | None, _text(".|,", "The decimal mark.")]
Encoding = Annotated[str | None, _text("NAME", "The text's encoding, such as cp1250.")]
DateOrder = Annotated[str | None, _text("dmy|mdy", "How to read 01/02/2024.")]
Header = Annotated[
    int | None, Option(min=0, metavar="LINE", help="The line with the columns' names; 0 for none.")
]
Sheet = Annotated[str | None, _text("NAME", "The sheet of a workbook.")]
Na = Annotated[list[str] | None, _text("TEXT", "Another spelling of a missing value. Repeatable.")]


def dialect(*options: Any) -> Any:
    """From the options, in the order of `Dialect`'s fields."""
    from kclust_dask.io.tables.dialect import Dialect

    return Dialect(*options)
