"""The connected parts of a network of rows."""

from collections.abc import Iterable


def islands(size: int, edges: Iterable[tuple[int | None, int | None]]) -> list[list[int]]:
    """Union-find, since importing a graph library would cost every agent more than reading its case."""
    parent = list(range(size))

    def root(member: int) -> int:
        while parent[member] != member:
            parent[member] = parent[parent[member]]
            member = parent[member]
        return member

    for start, end in edges:
        if start is not None and end is not None:
            parent[root(start)] = root(end)
    parts: dict[int, list[int]] = {}
    for member in range(size):
        parts.setdefault(root(member), []).append(member)
    return list(parts.values())
