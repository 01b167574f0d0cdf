"""The affine-invariant geometry of symmetric positive definite matrices of size up to 3.

Smaller ones are padded with the identity. A matrix is handled through its Cholesky factor, as the
tuple (00, 10, 11, 20, 21, 22), whose condition number is only the root of the matrix's.
"""

import math

import numpy as np

from kclust_dask.kernels.compiler import kernel, tight_kernel

Lower = tuple[float, ...]
Vector = tuple[float, ...]

SOUND, MISSING, ASYMMETRIC, INDEFINITE = range(4)


@kernel
def inspect(matrices: np.ndarray, asymmetry: float, states: np.ndarray) -> None:
    """Each matrix's state, for any size. No test depends on the scale of a row and its column."""
    m = matrices.shape[1]
    factor = np.empty((m, m))
    for n in range(len(matrices)):
        x, blank, holed, skew, flat = matrices[n], True, False, False, False
        for i in range(m):
            for j in range(i + 1):
                blank &= x[i, j] == 0 and x[j, i] == 0
                holed |= np.isnan(x[i, j]) or np.isnan(x[j, i])
                skew |= (x[i, j] - x[j, i]) ** 2 > asymmetry**2 * abs(x[i, i] * x[j, j])
                rest = (x[i, j] + x[j, i]) / 2
                for k in range(j):
                    rest -= factor[i, k] * factor[j, k]
                factor[i, j] = np.sqrt(rest) if i == j else rest / factor[j, j]
                flat |= i == j and not rest > 4e-15 * m * abs(x[i, i])
        states[n] = MISSING if blank or holed else ASYMMETRIC if skew else INDEFINITE * flat


@tight_kernel
def _cholesky(rows: np.ndarray, i: int, m: int) -> Lower:
    a = math.sqrt(rows[i, 0])
    b = rows[i, m] / a if m > 1 else 0.0
    c = math.sqrt(rows[i, m + 1] - b * b) if m > 1 else 1.0
    d = rows[i, 6] / a if m > 2 else 0.0
    e = (rows[i, 7] - d * b) / c if m > 2 else 0.0
    return a, b, c, d, e, math.sqrt(rows[i, 8] - d * d - e * e) if m > 2 else 1.0


@tight_kernel
def _inverse(x: Lower) -> Lower:
    a, c, f = 1 / x[0], 1 / x[2], 1 / x[5]
    b = -x[1] * a * c
    return a, b, c, -(x[3] * a + x[4] * b) * f, -x[4] * c * f, f


@tight_kernel
def _times(table: np.ndarray, k: int, y: Lower) -> Lower:
    a, b, c, d, e, f = table[k, 0], table[k, 1], table[k, 2], table[k, 3], table[k, 4], table[k, 5]
    low = d * y[0] + e * y[1] + f * y[3], e * y[2] + f * y[4], f * y[5]
    return a * y[0], b * y[0] + c * y[1], c * y[2], low[0], low[1], low[2]


@tight_kernel
def _norm(x: Lower) -> float:
    return x[0] ** 2 + x[1] ** 2 + x[2] ** 2 + x[3] ** 2 + x[4] ** 2 + x[5] ** 2


@tight_kernel
def _dot(u: Vector, v: Vector) -> float:
    return u[0] * v[0] + u[1] * v[1] + u[2] * v[2]


@tight_kernel
def _rotate(u: Vector, v: Vector) -> tuple[Vector, Vector, bool]:
    """Make two columns orthogonal, and say whether they were far from it."""
    uu, vv, uv = _dot(u, u), _dot(v, v), _dot(u, v)
    if uv * uv <= 1e-28 * uu * vv:
        return u, v, False
    gap = vv - uu
    t = 2 * uv / (gap + math.copysign(math.sqrt(gap * gap + 4 * uv * uv), gap))
    c = 1 / math.sqrt(1 + t * t)
    first = c * (u[0] - t * v[0]), c * (u[1] - t * v[1]), c * (u[2] - t * v[2])
    second = c * (t * u[0] + v[0]), c * (t * u[1] + v[1]), c * (t * u[2] + v[2])
    return first, second, uv * uv > 1e-22 * uu * vv


@tight_kernel
def _axes(x: Lower) -> tuple[Vector, Vector, Vector]:
    """The eigenvectors of x xᵀ, each with its eigenvalue as squared length.

    One-sided Jacobi keeps small eigenvalues accurate, and repeated ones are no special case.
    """
    u: Vector = x[0], x[1], x[3]
    v: Vector = 0.0, x[2], x[4]
    w: Vector = 0.0, 0.0, x[5]
    for _ in range(20):
        u, v, first = _rotate(u, v)
        u, w, second = _rotate(u, w)
        v, w, third = _rotate(v, w)
        if not (first or second or third):
            break
    return u, v, w


@tight_kernel
def _least_cost(x: Lower) -> float:
    """A tight lower bound on Σl², where l are the log eigenvalues of x xᵀ.

    Two norms give Σ cosh(l − mean l). For a given such sum, Σl² is least at (2a, −a, −a).
    """
    mean = 2 / 3 * math.log(x[0] * x[2] * x[5])
    size = math.exp(mean)
    cosh_sum = (_norm(x) / size + _norm(_inverse(x)) * size) / 2
    cosh_a = max((math.sqrt(3 + 2 * cosh_sum) - 1) / 2, 1.0)
    a = math.log(cosh_a + math.sqrt(cosh_a * cosh_a - 1))
    return (3 * mean * mean + 6 * a * a) * (1 - 1e-6) - 1e-9


@kernel
def nearest_tensors(
    rows: np.ndarray,
    m: int,
    whiteners: np.ndarray,
    labels: np.ndarray,
    spectra: np.ndarray,
    logs: np.ndarray,
) -> None:
    """For rows (n, m²): the nearest centre, and the log of the matrix as that centre sees it.

    `whiteners` (K, 6) are the centres' inverse factors. `logs` is (n, m, m), and `spectra` (n, 3)
    gets its eigenvalues.
    """
    bounds = np.empty(len(whiteners))
    for i in range(len(rows)):
        factor = _cholesky(rows, i, m)
        for k in range(len(whiteners)):
            bounds[k] = _least_cost(_times(whiteners, k, factor)) if len(bounds) > 1 else 0.0
        best, labels[i] = np.inf, 0
        for _ in range(len(whiteners)):
            k = int(np.argmin(bounds))
            if bounds[k] > best:
                break
            bounds[k] = np.inf
            u, v, w = _axes(_times(whiteners, k, factor))
            uu, vv, ww = _dot(u, u), _dot(v, v), _dot(w, w)
            a, b, c = math.log(uu), math.log(vv), math.log(ww)
            cost = a * a + b * b + c * c
            if cost < best or (cost == best and k < labels[i]):
                best, labels[i] = cost, k
                spectra[i, 0], spectra[i, 1], spectra[i, 2] = a, b, c
                a, b, c = a / uu, b / vv, c / ww
                for r in range(m):
                    for s in range(m):
                        logs[i, r, s] = a * u[r] * u[s] + b * v[r] * v[s] + c * w[r] * w[s]
