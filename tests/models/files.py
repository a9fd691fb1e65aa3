"""One small model, written in both encodings: maximise 5 − (x − 1.4)² − (k − 2.6)² + b with x·k ≤ 3.6 and k + b ≤ 3."""

import struct

HEADER = """{}3 1 1 0
 3 2 1 0 0
 1 1
 0 0
 2 2 2
 0 0 {} 1
 1 0 1 0 0
 4 3
 0 0
 0 0 0 0 0
"""
# Letters, whole numbers and floats, as the binary encoding tells them apart.
LINES = [
    *[("C", 0), ("o", 2), ("v", 0), ("v", 1), ("C", 1), ("n", 0.0), ("O", 0, 1), ("o", 54), (3,), ("l", 5)],
    *[("o", 16), ("o", 5), ("o", 0), ("v", 0), ("n", -1.4), ("l", 2)],
    *[("o", 16), ("o", 5), ("o", 1), ("v", 1), ("n", 2.6), ("n", 2.0)],
    *[("x", 1), (0, 0.5), ("r",), ("1", 3.6), ("1", 3.0), ("b",), ("3",), ("2", 0.0), ("0", 0.0, 1.0)],
    *[("k", 2), (1,), (3,), ("J", 0, 2), (0, 0.0), (1, 0.0), ("J", 1, 2), (1, 1.0), (2, 1.0)],
    *[("G", 0, 3), (0, 0.0), (1, 0.0), (2, 1.0)],
]
X, OBJECTIVE = [1.4, 2, 1], 5.64


def text():
    def line(first, *rest):
        return f"{first}{' ' * (not str(first).isalpha())}{' '.join(map(str, rest))}\n"

    return HEADER.format("g", 0) + "".join(line(*items) for items in LINES)


def binary(order="<"):
    def packed(item):
        return item.encode() if isinstance(item, str) else struct.pack(order + "di"[isinstance(item, int)], item)

    return HEADER.format("b", 1 + (order == ">")).encode() + b"".join(packed(item) for line in LINES for item in line)
