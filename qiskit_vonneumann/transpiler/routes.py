"""The cheapest routing of a circuit of a few qubits, by exhaustive search.

Unlike Sabre, which counts swaps, it knows that a swap is free beside a block of three CX, and
costs one beside a shorter block.
"""

from __future__ import annotations

import heapq
from functools import lru_cache
from itertools import count, permutations

# Two-qubit gates that follow each other on a pair: the two qubits, and the CX that they take.
Bond = tuple[int, int, int]
# Two qubits, whether their next block runs, and whether they then change places.
Move = tuple[int, int, bool, bool]


@lru_cache(maxsize=64)
def cheapest_route(
    blocks: tuple[Bond, ...], edges: tuple[tuple[int, int], ...], width: int
) -> tuple[int, tuple[int, ...], list[Move]]:
    """The CX count, the qubit that starts on each node of a connected graph, and the moves."""
    queues = [
        [k for k, block in enumerate(blocks) if q in block[:2]] + [-1 - q] for q in range(width)
    ]
    finished, order = tuple(len(queue) - 1 for queue in queues), count()
    heap: list[tuple[int, int, tuple[int, ...], tuple[int, ...], tuple]] = [
        (0, next(order), start, (0,) * width, (start,)) for start in permutations(range(width))
    ]
    seen = set()
    while True:
        cost, _, places, progress, trail = heapq.heappop(heap)
        if progress == finished:
            break
        if (places, progress) in seen:
            continue
        seen.add((places, progress))
        for left, right in edges:
            a, b = places[left], places[right]
            swapped = tuple(b if q == a else a if q == b else q for q in places)
            options = [(3, swapped, progress, (a, b, False, True))]
            if (block := queues[a][progress[a]]) == queues[b][progress[b]]:
                price = blocks[block][2]
                after = tuple(done + (q in (a, b)) for q, done in enumerate(progress))
                options.append((price, places, after, (a, b, True, False)))
                options.append((min(price + 1, 3), swapped, after, (a, b, True, True)))
            for price, where, done, move in options:
                heapq.heappush(heap, (cost + price, next(order), where, done, (move, trail)))
    moves = []
    while len(trail) == 2:
        move, trail = trail
        moves.append(move)
    return cost, trail[0], moves[::-1]
