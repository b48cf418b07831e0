"""A spec's `source`: where its records come from, and how they are read."""

from typing import Annotated

from pydantic import Field

from service.kinds.model import Model

NAME_PATTERN = r"^[A-Za-z0-9][A-Za-z0-9_.:-]{0,127}$"

FieldName = Annotated[str, Field(min_length=1, max_length=1024)]


class Source(Model):
    """How records are read."""

    stream: Annotated[str, Field(pattern=NAME_PATTERN)] | None = None
    field: FieldName | None = None
    weight_field: FieldName | None = None
    time_field: FieldName | None = None
    group_field: FieldName | None = None
