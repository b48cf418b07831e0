"""Every setting. Each is read from the environment as `SKETCHD_<NAME>`."""

from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, NonNegativeInt, PositiveFloat, PositiveInt
from pydantic_core import PydanticUseDefault
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict

MIB = 2**20


def _split(value: Any) -> Any:
    if isinstance(value, str):
        return tuple(part.strip() for part in value.split(",") if part.strip())
    return value


def _unless_service_link(value: Any) -> Any:
    """Kubernetes sets SKETCHD_PORT to tcp://ADDRESS:PORT where a Service is named sketchd.

    That is the Service's port, which need not be the container's.
    """
    if isinstance(value, str) and value.startswith("tcp://"):
        raise PydanticUseDefault
    return value


CommaList = Annotated[tuple[str, ...], NoDecode, BeforeValidator(_split)]


class Settings(BaseSettings):
    model_config = SettingsConfigDict(
        env_prefix="SKETCHD_", env_ignore_empty=True, frozen=True, hide_input_in_errors=True
    )

    # Serving
    host: str = "127.0.0.1"
    port: Annotated[int, BeforeValidator(_unless_service_link)] = Field(8000, ge=0, le=65535)
    workers: PositiveInt = 1
    shutdown_seconds: PositiveInt = 30
    log_format: Literal["text", "json"] = "text"

    # Access
    admin_token: CommaList = Field((), repr=False)
    write_token: CommaList = Field((), repr=False)
    read_token: CommaList = Field((), repr=False)
    no_auth: bool = False
    allowed_hosts: CommaList = ("localhost", "127.0.0.1", "[::1]")
    cors_origins: CommaList = ()

    # The store
    data_dir: Path = Path("sketchd-data")
    redis_url: str | None = Field(None, repr=False)
    key_prefix: str = Field("sketchd:", pattern=r"^[^{}]*$")
    store_memory_bytes: PositiveInt | None = None
    allow_eviction: bool = False
    wait_replicas: NonNegativeInt = 0
    store_timeout_seconds: PositiveFloat = 5
    idempotency_seconds: PositiveInt = 3600
    idempotency_bytes: Annotated[int, Field(ge=300)] = 300

    # A worker's memory
    cache_bytes: PositiveInt = 256 * MIB
    request_memory_bytes: PositiveInt = 1024 * MIB

    # Limits
    max_body_bytes: PositiveInt = 1024 * MIB
    max_json_bytes: PositiveInt = 64 * MIB
    max_table_part_bytes: PositiveInt = 256 * MIB
    max_item_bytes: PositiveInt = 4096
    max_json_depth: PositiveInt = 64
    max_request_cells: PositiveInt = 200_000
    max_request_buckets: PositiveInt = 50_000
    max_change_bytes: PositiveInt = 128_000_000
    max_cell_bytes: PositiveInt = 16_000_000
    max_projection_bytes: PositiveInt = 256 * MIB
    max_import_bytes: PositiveInt = 256 * MIB
    max_import_cells: PositiveInt = 1_000_000
    max_k: PositiveInt = 10_000
    max_points: PositiveInt = 20_000
    max_query_seconds: PositiveFloat = 50
    max_sketches: PositiveInt = 1_000_000
    max_future_seconds: PositiveInt = 86_400
    upload_stall_seconds: PositiveFloat = 30
