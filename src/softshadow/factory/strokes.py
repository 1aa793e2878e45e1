"""Capital letters as pen strokes, for occluders and for signs."""

import numpy as np

# Each pair of digits is a point: x from 0 to 4, height from 0 to 6. A space lifts the pen.
_STROKES = {
    "A": "002640 1232",
    "B": "00063645443303 3342413000",
    "C": "4536160501103041",
    "D": "00062644422000",
    "E": "46060040 0333",
    "F": "460600 0333",
    "G": "45361605011030414323",
    "H": "0006 4046 0343",
    "I": "1030 2026 1636",
    "J": "4641301001",
    "K": "0006 460340",
    "L": "060040",
    "M": "0006224640",
    "N": "00064046",
    "O": "100105163645413010",
    "P": "00063645443303",
    "Q": "100105163645413010 2240",
    "R": "00063645443303 2340",
    "S": "453616050413334241301001",
    "T": "0646 2620",
    "U": "060110304146",
    "V": "062046",
    "W": "0610243046",
    "X": "0046 0640",
    "Y": "062346 2320",
    "Z": "06460040",
}


def random_letter(rng: np.random.Generator) -> list[np.ndarray]:
    """Return a letter's strokes, each (points, 2): x and height, from -0.5 to 0.5."""
    strokes = list(_STROKES.values())[rng.integers(len(_STROKES))]
    return [np.array([int(digit) for digit in stroke]).reshape(-1, 2) / (4, 6) - 0.5 for stroke in strokes.split()]
