"""The sizes past which a request is refused. `docs/reference/http.md` states them."""

MAX_BODY_BYTES = 2 * 2**20
MAX_BODY_SECONDS = 30
MAX_QUERY_BYTES = 16 * 2**10
MAX_NAME_LENGTH = 200
MAX_GRIDS = 100
MAX_POINTS = 20_000
MAX_VALUE = 1e9
MAX_RANGE_HOURS = 366 * 24
# Over all the grids of one reply.
MAX_REPLY_HOURS = 20_000
MAX_AVERAGED_PERIODS, MAX_AVERAGED_HOURS = 2_000, 200_000
MAX_POSTED_SPAN_HOURS = 3 * 366 * 24
# One runs, and the others wait for it.
MAX_COMPUTATIONS = 16
