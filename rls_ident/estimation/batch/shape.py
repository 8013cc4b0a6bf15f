"""The structure of one output's model."""

from typing import NamedTuple

import numpy as np

from rls_ident.arrays import Array


class Shape(NamedTuple):
    """A y = Σ B u + offset + C e, with θ = [a, other outputs' a, b per input, offset, c].

    The family says what C is: 1 for "arx", A for "oe", and a free polynomial for "armax".
    """

    family: str
    na: int
    nb: tuple[int, ...]
    nk: tuple[int, ...]
    nc: int
    others: int  # outputs whose lags enter
    offset: bool

    @property
    def size(self) -> int:
        """The number of parameters."""
        return self.c.stop

    @property
    def order(self) -> int:
        """The number of its own lags that the predictor keeps."""
        return max(self.na, self.nc)

    @property
    def reach(self) -> int:
        """The longest lag."""
        return max([self.order, *(nk + nb - 1 for nk, nb in zip(self.nk, self.nb, strict=True))])

    @property
    def inputs(self) -> slice:
        """Where all the b stand in θ."""
        first = self.na * (1 + self.others)
        return slice(first, first + sum(self.nb))

    def b(self, index: int) -> slice:
        """Where one input's b stand in θ."""
        first = self.inputs.start + sum(self.nb[:index])
        return slice(first, first + self.nb[index])

    @property
    def c(self) -> slice:
        """Where the c stand in θ; all before them describes the plant."""
        first = self.inputs.stop + self.offset
        return slice(first, first + self.nc)

    def delayed(self, index: int, nk: int) -> "Shape":
        """Return this shape with another delay for one input."""
        return self._replace(nk=(*self.nk[:index], int(nk), *self.nk[index + 1 :]))

    def same_plant(self, other: "Shape") -> bool:
        """Say whether two shapes differ at most in their noise models."""
        return (self.na, self.nb, self.nk) == (other.na, other.nb, other.nk)

    def noise_polynomial(self, theta: Array) -> Array:
        """Return C without its leading 1."""
        return theta[: self.na] if self.family == "oe" else theta[self.c]


def poles(polynomial: Array) -> Array:
    """Return the roots of a monic polynomial given without its leading 1, slowest first."""
    if len(polynomial) <= 1:
        return -polynomial.astype(complex)
    companion = np.eye(len(polynomial), k=-1)
    companion[0] = -polynomial
    roots = np.linalg.eigvals(companion).astype(complex)
    return np.asarray(roots[np.argsort(-np.abs(roots))])


def radius(polynomial: Array) -> float:
    """Return the largest magnitude of a root."""
    return float(abs(poles(polynomial)[0])) if len(polynomial) else 0.0


def shrunk(polynomial: Array, limit: float) -> Array:
    """Return the polynomial with any root beyond the limit moved in to it."""
    roots = poles(polynomial)
    if not len(roots) or abs(roots[0]) <= limit:
        return polynomial
    return np.asarray(np.poly(roots * limit / np.maximum(np.abs(roots), limit))[1:].real)
