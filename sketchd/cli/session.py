"""What the commands that call a service share: their options, and how they fail."""

import inspect
import re
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, fields, is_dataclass, replace
from functools import wraps
from typing import Annotated, Any, TypeVar

import typer

from sketchd import Client, SketchdError
from sketchd.cli.spreadsheets import print_csv
from sketchd.cli.terminal import print_json, print_ranges, print_warnings, warn
from sketchd.cli.zones import in_zone
from sketchd.client import DEFAULT_URL

T = TypeVar("T")

FAILED, MISUSED, NOT_FOUND, UNAVAILABLE, DENIED, INTERRUPTED = 1, 2, 3, 4, 5, 130

_PANEL = "Service"
_RETRY_SECONDS = 2

Name = Annotated[str, typer.Argument(help="The sketch.", metavar="NAME")]
Url = Annotated[
    str | None,
    typer.Option(
        help="The service; or SKETCHD_URL.", show_default=DEFAULT_URL, rich_help_panel=_PANEL
    ),
]
Token = Annotated[
    str | None, typer.Option(help="A bearer token; or SKETCHD_TOKEN.", rich_help_panel=_PANEL)
]
Json = Annotated[
    bool, typer.Option("--json", help="Print JSON, for programs.", rich_help_panel=_PANEL)
]
Csv = Annotated[
    bool, typer.Option("--csv", help="Print CSV, for spreadsheets.", rich_help_panel=_PANEL)
]


class CommandError(Exception):
    """A failure that is told in one line."""

    def __init__(self, reason: str, status: int = FAILED) -> None:
        super().__init__(reason)
        self.status = status


@dataclass
class Session:
    url: Url = None
    token: Token = None
    json: Json = False
    csv: Csv = False

    def __post_init__(self) -> None:
        self.resources = ExitStack()
        self.zone: str | None = None

    @property
    def client(self) -> Client:
        """One that soon gives up on a service that is down."""
        return self.connect(_RETRY_SECONDS)

    def connect(self, retry_seconds: float) -> Client:
        try:
            client = Client(self.url, token=self.token, timeout=300, retry_seconds=retry_seconds)
        except ValueError as error:
            raise CommandError(str(error), MISUSED) from None
        return self.resources.enter_context(client)

    def show(self, answer: T, for_people: Callable[[T], object]) -> None:
        if self.zone and not self.json:
            answer = in_zone(answer, self.zone)
        if self.json:
            print_json(answer)
        elif self.csv:
            print_csv(answer)
        else:
            for_people(answer)
            print_ranges(answer)
        print_warnings(answer)


def command(function: Callable[..., None]) -> Callable[..., None]:
    """For typer. A parameter that is a dataclass stands for its fields, each an option."""
    own = inspect.signature(function).parameters.values()
    groups: dict[str, Any] = {p.name: p.annotation for p in own if is_dataclass(p.annotation)}
    parameters = [each for each in own if each.name not in groups]
    for group in reversed(groups.values()):
        parameters += inspect.signature(group).parameters.values()
    parameters.append(
        inspect.Parameter("context", inspect.Parameter.KEYWORD_ONLY, annotation=typer.Context)
    )

    @wraps(function)
    def run(context: typer.Context, **given: Any) -> None:
        for name, group in groups.items():
            given[name] = group(**{each.name: given.pop(each.name) for each in fields(group)})
        try:
            with ExitStack() as stack:
                if "session" in given:
                    given["session"] = _opened(context.obj, given["session"], stack)
                    given["session"].zone = getattr(given.get("selecting"), "tz", None)
                function(**given)
        except BrokenPipeError:
            raise
        except (CommandError, SketchdError, OSError, UnicodeError, KeyboardInterrupt) as error:
            status = _tell(error)
            for note in getattr(error, "__notes__", ()):
                warn(note)
            raise typer.Exit(status) from None

    keywords = [each.replace(kind=inspect.Parameter.KEYWORD_ONLY) for each in parameters]
    run.__signature__ = inspect.Signature(keywords)  # type: ignore[attr-defined]
    run.__annotations__ = {each.name: each.annotation for each in parameters}
    return run


def _opened(before: Session, after: Session, stack: ExitStack) -> Session:
    """The options may stand before the command's name, or after it."""
    stated = {each.name: getattr(after, each.name) for each in fields(Session)}
    session = replace(before, **{name: value for name, value in stated.items() if value})
    if session.json and session.csv:
        raise CommandError("give --json or --csv, and not both", MISUSED)
    stack.enter_context(session.resources)
    return session


@contextmanager
def repeatable() -> Iterator[None]:
    """Around a write: if its outcome is in doubt, say how to repeat it."""
    try:
        yield
    except SketchdError as error:
        if error.in_doubt:
            error.add_note(f"it may have counted; repeat it within the hour with --key {error.key}")
        raise


def _tell(error: BaseException) -> int:
    """Print why the command failed, and give its exit status."""
    match error:
        case SketchdError(code="unreachable"):
            remedy = "start it with `sketchd serve`, or name another with --url"
            if "CERTIFICATE_VERIFY_FAILED" in error.detail:
                remedy = "to trust an authority of your own, name its certificate in SSL_CERT_FILE"
            warn(f"{error.detail}; {remedy}")
            return UNAVAILABLE
        case SketchdError():
            hint = "; give it with --token or SKETCHD_TOKEN" * (error.status == 401)
            detail = re.sub(r"PUT /v1/sketches/(\S+)", r"`sketchd create \1 KIND`", error.detail)
            warn(f"{detail}{hint} [{error.code}]")
            return status_of(error)
        case OSError():
            warn(f"{error.filename}: {error.strerror}" if error.filename else str(error))
        case UnicodeError():
            warn("an argument is not valid UTF-8")
            return MISUSED
        case KeyboardInterrupt():
            warn("interrupted")
            return INTERRUPTED
        case CommandError():
            warn(str(error))
            return error.status
    return FAILED


def status_of(error: SketchdError) -> int:
    if error.code == "unreachable" or error.status in (429, 502, 503, 504):
        return UNAVAILABLE
    if error.status in (401, 403):
        return DENIED
    return NOT_FOUND if error.code == "not_found" else FAILED
