"""A spec's `source`: where its records come from, and how they are read."""

from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from service.ingest.times import check_format
from service.ingest.zones import check_zone
from service.kinds.model import Model, omitted_when_none
from service.kinds.record_rules import Derive, FieldName, Where

__all__ = ["NAME_PATTERN", "FieldName", "Source", "TimeFormat", "TimeZone"]

NAME_PATTERN = r"^[A-Za-z0-9][A-Za-z0-9_.:-]{0,127}$"

TimeFormat = Annotated[str, Field(min_length=1, max_length=100), AfterValidator(check_format)]
TimeZone = Annotated[str, AfterValidator(check_zone)]


class Source(Model):
    """How records are read."""

    stream: Annotated[str, Field(pattern=NAME_PATTERN)] | None = None
    field: FieldName | None = None
    weight_field: FieldName | None = None
    time_field: FieldName | None = None
    group_field: FieldName | None = None
    time_format: TimeFormat | None = omitted_when_none(description="A strptime pattern.")
    time_zone: TimeZone | None = omitted_when_none(description="Of times that have no offset.")
    decimal: Literal[".", ","] | None = omitted_when_none(description="The decimal mark.")
    quote: Literal["none"] | None = omitted_when_none(description="Reads cells literally.")
    where: Where | None = omitted_when_none(description="What must hold of a record.")
    derive: Derive | None = omitted_when_none(description="New fields, by their names.")

    def __hash__(self) -> int:
        return hash((self.stream, self.field))
