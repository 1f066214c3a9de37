"""The hexagonal grid of cells: a spiral around cell 0."""

import numpy as np

from spectrum_env.support.checks import Array

#: Axial steps of moves 1 to 6: north-east, north, north-west, south-west, south, south-east.
STEPS = ((1, 0), (0, 1), (-1, 1), (-1, 0), (0, -1), (1, -1))


def _spiral(n_cells: int) -> list[tuple[int, int]]:
    cells = [(0, 0)]
    ring = 0
    while len(cells) < n_cells:
        ring += 1
        q, r = ring, 0
        for dq, dr in STEPS[2:] + STEPS[:2]:
            for _ in range(ring):
                cells.append((q, r))
                q, r = q + dq, r + dr
    return cells[:n_cells]


def neighbours(n_cells: int) -> Array:
    """(cells, 7): each cell itself, then where moves 1 to 6 lead; -1 is off the grid."""
    index = {cell: i for i, cell in enumerate(_spiral(n_cells))}
    return np.array(
        [[index.get((q + dq, r + dr), -1) for dq, dr in ((0, 0), *STEPS)] for q, r in index]
    )


def centres(n_cells: int, side: float) -> Array:
    """x and y of a city's base stations, for hexagons with this `side`."""
    q, r = np.array(_spiral(n_cells)).T
    return side * np.stack([1.5 * q, np.sqrt(3) * (r + q / 2)], axis=1)
