"""Commands that ask projectors, matrices and sparse vectors."""

import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

import msgspec
import typer

from sketchd.answers import Components, Recovery, Regression, Vector
from sketchd.cli.queries import Confidence, K, Selecting, With, print_named
from sketchd.cli.session import MISUSED, CommandError, Name, Session
from sketchd.cli.terminal import counted, print_estimates, print_table, say, spelled

Id = Annotated[str, typer.Argument(help="A stored vector.", metavar="ID")]
Columns = Annotated[
    list[str] | None, typer.Option(help="A column; repeatable.", show_default="all")
]


def _numbers(text: str) -> list[float]:
    try:
        return [float(each) for each in text.strip("[] \r\n").replace(",", " ").split()]
    except ValueError:
        raise CommandError(f"{text!r:.60} is not a vector, such as 1,0,0.5", MISUSED) from None


def _print_numbers(numbers: Sequence[float]) -> None:
    say(",".join(f"{number:.9g}" for number in numbers))


def project(
    session: Session,
    name: Name,
    file: Annotated[
        Path,
        typer.Argument(
            help="npy, a JSON array, or a vector a line; - is standard input.", metavar="FILE"
        ),
    ],
    confidence: Confidence = None,
) -> None:
    """Print the projections of vectors, one a line, and store nothing.

    Example:

      sketchd project embeddings vectors.npy > projections.csv
    """
    vectors = _vectors_in(sys.stdin.buffer.read() if str(file) == "-" else file.read_bytes())
    answer = session.client.project(name, vectors, confidence=confidence)
    session.show(answer, lambda _: list(map(_print_numbers, answer.vectors)))


def _vectors_in(data: bytes) -> Any:
    if data.startswith(b"\x93NUMPY"):
        return data
    try:
        return msgspec.json.decode(data, type=list[list[float]])
    except (msgspec.DecodeError, UnicodeError):
        lines = data.decode("utf-8-sig", "replace").splitlines()
        return [_numbers(line) for line in lines if line.strip()]


def vector(
    session: Session,
    name: Name,
    id: Id,
    delete: Annotated[bool, typer.Option("--delete", help="Remove it instead.")] = False,
    with_: With = None,
) -> None:
    """Show a stored projection, or remove it.

    Example:

      sketchd vector embeddings doc-17
    """
    if delete:
        session.client.delete_vector(name, id)
        session.show({"deleted": id}, lambda _: say(f"deleted {id} from {name}"))
    else:
        session.show(session.client.vector(name, id, with_=with_), _print_vector)


def _print_vector(answer: Vector) -> None:
    _print_numbers(answer.vector)
    say(f"the original's norm is {spelled(answer.norm)}")


def distance(
    session: Session, name: Name, a: Id, b: Id, with_: With = None, confidence: Confidence = None
) -> None:
    """Estimate the distance, inner product and cosine of two vectors.

    Example:

      sketchd distance embeddings doc-17 doc-42
    """
    session.show(
        session.client.distance(name, a, b, with_=with_, confidence=confidence),
        lambda answer: print_named(answer, "distance", "inner_product", "cosine"),
    )


def neighbors(
    session: Session,
    name: Name,
    id: Annotated[str | None, typer.Argument(help="A stored vector.", metavar="ID")] = None,
    vector: Annotated[str | None, typer.Option(help="Or an original: 1,0,0.5")] = None,
    k: K = None,
    radius: Annotated[float | None, typer.Option(help="Only what may lie within this.")] = None,
    with_: With = None,
    confidence: Confidence = None,
) -> None:
    """List the nearest vectors, with their distances.

    Examples:

      sketchd neighbors embeddings doc-17 -k 5

      sketchd neighbors embeddings --vector 0.2,0,1.5,0.7 --radius 2
    """
    centre = None if vector is None else _numbers(vector)
    session.show(
        session.client.neighbors(
            name, centre, id=id, k=k, radius=radius, with_=with_, confidence=confidence
        ),
        lambda found: print_estimates(["id"], ((each, each.id) for each in found.neighbors)),
    )


def regression(
    session: Session,
    selecting: Selecting,
    name: Name,
    target: Annotated[str, typer.Argument(help="The column to predict.", metavar="TARGET")],
    feature: Columns = None,
    intercept: Annotated[bool, typer.Option(help="Fit a constant too.")] = True,
    nonnegative: Annotated[
        bool, typer.Option("--nonnegative", help="Keep every coefficient at 0 or above.")
    ] = False,
) -> None:
    """Fit one column on others by least squares.

    Example:

      sketchd regression homes price --feature area --feature rooms
    """
    fit = session.client.regression(
        name, target, feature, intercept=intercept, nonnegative=nonnegative, **selecting.options
    )
    session.show(fit, _print_fit)


def _print_fit(fit: Regression) -> None:
    rows = [(each, each.column) for each in fit.coefficients]
    others = [
        (fit.intercept, "(intercept)"),
        (fit.residual, "(residual)"),
        (fit.rmse, "(rmse)"),
        (fit.r_squared, "(r_squared)"),
    ]
    print_estimates(["column"], [*rows, *((each, label) for each, label in others if each)])
    say(f"fitted to {counted(fit.rows, 'row')}")


def components(
    session: Session,
    selecting: Selecting,
    name: Name,
    k: K = None,
    center: Annotated[bool, typer.Option(help="Take out each column's mean first.")] = True,
    scale: Annotated[
        bool, typer.Option("--scale", help="Bring each column to variance 1.")
    ] = False,
) -> None:
    """List the leading principal components.

    Example:

      sketchd components homes -k 2
    """
    found = session.client.components(name, k, center=center, scale=scale, **selecting.options)
    session.show(found, _print_components)


def _print_components(found: Components) -> None:
    numbered = {str(number): each for number, each in enumerate(found.components, 1)}
    print_estimates(
        ["component", "of"],
        (
            (getattr(each, figure), number, figure)
            for number, each in numbered.items()
            for figure in ("singular_value", "explained")
        ),
    )
    say("")
    vectors = [each.vector for each in found.components]
    print_table(["column", *numbered], zip(found.columns, *vectors, strict=True))


def product(
    session: Session, selecting: Selecting, name: Name, left: Columns = None, right: Columns = None
) -> None:
    """Estimate inner products of columns.

    Example:

      sketchd product homes --left price
    """
    session.show(
        session.client.product(name, left, right, **selecting.options),
        lambda found: print_estimates(
            ["left", "right"], ((each, each.left, each.right) for each in found.entries)
        ),
    )


def recover(
    session: Session,
    selecting: Selecting,
    name: Name,
    k: K = None,
    minus: Annotated[str | None, typer.Option(help="A sketch to subtract.", metavar="NAME")] = None,
) -> None:
    """List the largest entries of a sparse vector, or of a difference.

    Example:

      sketchd recover stock --minus ledger
    """
    session.show(session.client.recover(name, k, minus=minus, **selecting.options), _print_entries)


def _print_entries(found: Recovery) -> None:
    rows = [(each, each.index) for each in found.entries]
    print_estimates(["index"], [*rows, (found.residual, "(residual)")])
