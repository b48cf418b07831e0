"""The queries that run a batch algorithm over what a kind already holds."""

from service.kinds.counting import AnyCounting, CountingKind
from service.kinds.frequency import FrequencyKind
from service.kinds.kind import QueryType
from service.kinds.matrix import MatrixKind
from service.kinds.projector import ProjectorKind

PERIODS: QueryType[AnyCounting] = CountingKind.declare("periods")
PATTERNS = FrequencyKind.declare("patterns")
COLUMNS = MatrixKind.declare("columns")
FILL = MatrixKind.declare("fill")
EXTENT = ProjectorKind.declare("extent")
