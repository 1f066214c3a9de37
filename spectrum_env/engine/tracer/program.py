"""What the interpreter runs: its instructions, and the arrays that it is handed.

An instruction is a row of integers: the operation, the register of its result, three operands, the
number of entries, and each operand's step through them, which is 0 for a single number. `RESPOND`
uses the last four otherwise: what of it is new, two weights, and a second result.
`MIX` adds a share of the last response to a mixture, which `COLLECT` adds to a register and ends.
`PERCEPTRON` has where its `layers` start, where its two scratch tables do, and their length.
"""

from typing import NamedTuple

from spectrum_env.support.checks import Array

#: On public values or, with `PRIVATE` added, on private ones.
ADD, SUBTRACT, MULTIPLY, DIVIDE, MAXIMUM, MINIMUM, LESS, AT_MOST, EQUAL, ROOT, WHERE = range(11)
EXP, LOG, POWER, SUM, LARGEST, SMALLEST, READ, WRITE = range(11, 19)
#: On public values alone. `PRICE` copies, and fails at NaN or -inf.
REQUIRE, CONSTANT, PRICE = range(19, 22)
#: On private values alone. `APART` fails where a and b differ by rounding, at a scale of c or more.
PRESENT, SPREAD, TOTAL, RESPOND, MIX, COLLECT, VERIFY, FINISH, APART, PERCEPTRON = range(22, 32)
#: A response in float64, from its score, price and sharpness. It fails where `PRICE` does.
SOFTMAX = 32
MULTIPLY_ADD = 33  # a × b + c, with both roundings
PRIVATE = 64
#: What a `RESPOND` has that the one before it had not.
NEW_SCORE, NEW_WEIGHTS = 1, 2
#: What a `READ` reads.
NOISE, VECTOR, PARAMETER, MEMORY, TABLE, COLUMN = range(6)
#: The columns of `Batch.cells`: where a cell's users are, and where its part of each array starts.
NETWORK, FIRST, SIZE, VECTOR_AT, PARAMETER_AT, MEMORY_AT, KEPT_AT = range(7)


class Program(NamedTuple):
    """The `code`, for `k` channels and any number of users.

    A public register is a place in a copy of `constants`; a single number is held there 8 times.
    A private one is a row of `places`, and all of them take `rows` for each block of 32 users.
    The memory that is read has `before` public numbers, and the one that is written `after`.
    For each perceptron, `layers` has the number of inputs and their registers. Then comes each
    layer's number of units, each unit's bias and weights, and a last 0.
    """

    code: Array
    places: Array
    constants: Array
    layers: Array
    k: int
    rows: int
    draws: int
    before: int
    after: int


class Batch(NamedTuple):
    """The cells of one step. `table` is (networks, channels, users), and is replaced.

    Without `seeds`, the workspace holds the noise. A `log` that has rows is given each sum
    over users.
    """

    cells: Array
    table: Array
    columns: Array
    vectors: Array
    parameters: Array
    memory: Array
    kept: Array
    seeds: Array
    log: Array
    failed: Array


class Workspace(NamedTuple):
    """Room for one cell. `pool`, `exponentials`, `sums` and `totals` have an axis of parts."""

    public: Array
    noise: Array
    task: Array
    prices: Array
    factors: Array
    pool: Array
    exponentials: Array
    sums: Array
    totals: Array
