"""Sources in a continuous parameter space."""

from dataclasses import dataclass, field
from typing import Any, Literal, Unpack

import numpy as np
from numpy.typing import NDArray

from . import _native
from ._arrays import Data, Floats, frame, is_pandas, is_path, matrix, numbers, vector
from ._job import Job, Options, Summary

Waveform = Literal[
    "gaussian", "lorentzian", "voigt", "tailing", "ricker", "sawtooth", "triangle", "bessel", "airy"
]


@dataclass(frozen=True, eq=False)
class Table:
    """Sources, one in each row. `table["weight"]` is a column, and `len(table)` their number."""

    columns: dict[str, NDArray[Any]]
    summary: Summary

    def __getitem__(self, name: str) -> NDArray[Any]:
        return self.columns[name]

    def __len__(self) -> int:
        return len(next(iter(self.columns.values())))

    def to_frame(self) -> Any:
        """The columns as a DataFrame."""
        return frame(self.columns)

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {len(self)} rows of {', '.join(self.columns)}>"


@dataclass(frozen=True, eq=False, repr=False)
class Sources(Table):
    """What `atoms.csv` holds, heaviest first, with the model at each sample as `fitted`.

    For a spectrum or a fit, `errors` has the standard errors of each column.
    """

    fitted: NDArray[Any]
    errors: dict[str, Floats] | None = field(default=None, kw_only=True)


@dataclass(frozen=True, eq=False, repr=False)
class Components(Sources):
    """A mixture. `labels` has each sample's likeliest component from 0, or -1 if it has a hole."""

    covariances: Floats
    labels: NDArray[np.int64]
    probabilities: Floats


@dataclass(frozen=True, eq=False, repr=False)
class StateSpace(Sources):
    """The system `x ← A @ x + B * u`, `y = C @ x + D * u` from `x0`, with its poles as sources."""

    A: Floats
    B: Floats
    C: Floats
    D: float
    x0: Floats

    def simulate(self, input: Data) -> Floats:
        """The output for an input that begins at the record's first sample."""
        input, state = vector(input, "input"), self.x0
        output: Floats = self.D * input
        for step, value in enumerate(input):
            output[step] += self.C @ state
            state = self.A @ state + self.B * value
        return output


def unpacked(found: "_native._Sources") -> tuple[dict[str, NDArray[Any]], Floats]:
    names, table, fitted, _ = found
    return dict(zip(names, table.T, strict=True)), fitted[:, 0] if fitted.shape[1] == 1 else fitted


def errors_of(found: "_native._Sources") -> dict[str, Floats] | None:
    names, _, _, errors = found
    return None if errors is None else dict(zip(names, errors.T, strict=True))


def with_errors(values: Floats, errors: Data) -> tuple[Floats, dict[str, Any]]:
    """The values with their errors as a last column, and the option that says so."""
    if errors is None:
        return values, {}
    errors = vector(np.full(len(values), errors) if np.ndim(errors) == 0 else errors, "errors")
    if len(errors) != len(values):
        raise ValueError(f"there are {len(errors)} errors and {len(values)} values")
    return np.column_stack([values, errors]), {"errors": str(values.shape[1] + 1)}


def clock(values: Data, times: Data) -> Floats | None:
    """The samples' times, by default a pandas object's index. Dates become days from the first."""
    if times is None and (is_pandas(values, "Series") or is_pandas(values, "DataFrame")):
        times = values.index
    if times is None:
        return None
    if is_pandas(times, "PeriodIndex"):
        times = times.to_timestamp()
    if getattr(getattr(times, "dtype", None), "tz", None) is not None:
        times = times.to_numpy("datetime64[us]")
    array = np.asarray(times)
    if array.dtype.kind in "mM":
        array = array.astype("M8[D]") if array.dtype in ("M8[Y]", "M8[M]") else array
        known = array[~np.isnat(array)]
        times = (array - (known.min() if known.size else array)) / np.timedelta64(1, "D")
    return vector(times, "times")


def spectrum(
    values: Data,
    times: Data = None,
    *,
    errors: Data = None,
    min_frequency: float | None = None,
    max_frequency: float | None = None,
    trend: int | None = None,
    offset: bool = True,
    harmonics: bool = True,
    gridding: Literal["refined", "adaptive", "random"] | None = None,
    min_gain: float | None = None,
    **options: Unpack[Options],
) -> Sources:
    """Finds the sinusoids in real or complex samples, as `cogent spectrum`. NaN is a gap.

    The columns are weight, frequency, period, amplitude and phase. `times` are by default a
    Series' index, or else 0, 1, 2 and so on. Dates count in days from the earliest. `errors`
    are the samples' standard errors.
    """
    times, is_complex = clock(values, times), np.iscomplexobj(values)
    parts = (np.real(values), np.imag(values)) if is_complex else (values,)
    samples = np.column_stack([vector(part, "values") for part in parts])
    samples, weighted = with_errors(samples, errors)
    band = dict(min_frequency=min_frequency, max_frequency=max_frequency, gridding=gridding)
    own = dict(trend=trend, no_offset=not offset, no_harmonics=not harmonics, min_gain=min_gain)
    with Job("spectrum", {**band, **own, **weighted, **options}) as job:
        found = _native.spectrum(job, times, samples)
    columns, fitted = unpacked(found)
    model = fitted @ (1, 1j) if is_complex else fitted
    return Sources(columns, job.summary, model, errors=errors_of(found))


def fit(
    values: Data,
    times: Data = None,
    *,
    shape: Waveform | None = None,
    templates: Data = None,
    errors: Data = None,
    min_width: float | None = None,
    max_width: float | None = None,
    min_frequency: float | None = None,
    max_frequency: float | None = None,
    min_order: float | None = None,
    max_order: float | None = None,
    signed: bool | None = None,
    trend: int | None = None,
    offset: bool = True,
    min_gain: float | None = None,
    **options: Unpack[Options],
) -> Sources:
    """Explains samples as a few waveforms of one `shape`, or as `templates`, as `cogent fit`.

    `templates` is sample × template, or sample × channel × template if `values` has a column for
    each channel. With neither, the shape of peak that fits best is chosen. `times` and `errors` are
    as for `spectrum`.
    """
    if templates is not None:
        templates = numbers(templates, "templates", range(1, 4))
        while templates.ndim < 3:
            templates = templates[:, None]
    least = dict(min_width=min_width, min_frequency=min_frequency, min_order=min_order)
    most = dict(max_width=max_width, max_frequency=max_frequency, max_order=max_order)
    signs = dict(signed=signed, nonnegative=signed is not None and not signed)
    own = dict(shape=shape, trend=trend, no_offset=not offset, min_gain=min_gain)
    samples, weighted = with_errors(matrix(values, "values"), errors)
    with Job("fit", {**least, **most, **signs, **own, **weighted, **options}) as job:
        found = _native.fit(job, clock(values, times), samples, templates)
    columns, fitted = unpacked(found)
    return Sources(columns, job.summary, fitted, errors=errors_of(found))


def mixture(
    samples: Data,
    *,
    components: int | None = None,
    min_width: float | None = None,
    max_width: float | None = None,
    diagonal: bool = False,
    min_gain: float | None = None,
    **options: Unpack[Options],
) -> Components:
    """Fits Gaussians to a sample in each row, as `cogent mixture`.

    The columns are weight, mean and sigma; with several coordinates, mean_1, mean_2 and so on.
    `fitted` is the density at each sample.
    """
    own = dict(components=components, min_width=min_width, max_width=max_width, min_gain=min_gain)
    with Job("mixture", {**own, "diagonal": diagonal, **options}) as job:
        found, covariances, labels, chances = _native.mixture(job, matrix(samples, "samples"))
    columns, fitted = unpacked(found)
    return Components(columns, job.summary, fitted, covariances, labels, chances)


def sysid(
    input: Data,
    output: Data,
    *,
    train: int | None = None,
    delay: int | None = None,
    offset: bool = True,
    feedthrough: bool = True,
    noise_order: int | None = None,
    min_gain: float | None = None,
    **options: Unpack[Options],
) -> StateSpace:
    """Identifies a linear system with one input and one output, as `cogent sysid`.

    The first `train` samples are fitted, and the rest give `summary["test_fit"]`.
    """
    own = dict(train=train, no_offset=not offset, no_feedthrough=not feedthrough)
    choice = dict(delay=delay, noise_order=noise_order, min_gain=min_gain)
    with Job("sysid", {**own, **choice, **options}) as job:
        poles, A, B, C, D, x0 = _native.sysid(job, vector(input, "input"), vector(output, "output"))
    columns, fitted = unpacked(poles)
    return StateSpace(columns, job.summary, fitted, A, B, C, D, x0)


def localize(
    frames: Data,
    *,
    channel: int | None = None,
    pixel_size: float | None = None,
    psf_sigma: float | None = None,
    free_width: bool = False,
    camera_offset: float | None = None,
    gain: float | None = None,
    read_noise: float | None = None,
    background_scale: int | None = None,
    min_gain: float | None = None,
    **options: Unpack[Options],
) -> Table:
    """Finds the points of light in each frame of a stack, as `cogent localize`.

    `frames` is one image, frame × row × column, or the path of a TIFF stack or of a folder. The
    columns are frame (from 1), x, y, intensity, sigma and background, in nanometres and photons.
    """
    optics = dict(pixel_size=pixel_size, psf_sigma=psf_sigma, free_width=free_width)
    camera = dict(camera_offset=camera_offset, gain=gain, read_noise=read_noise)
    own = dict(channel=channel, background_scale=background_scale, min_gain=min_gain)
    stack = None
    if not is_path(frames):
        stack = numbers(frames, "frames", range(2, 4), (np.uint8, np.uint16, np.float32))
        stack = stack[None] if stack.ndim == 2 else stack
    inputs = [frames if stack is None else "-"]
    with Job("localize", {**optics, **camera, **own, **options}, inputs) as job:
        table = _native.localize(job, stack)
    names = ("frame", "x", "y", "intensity", "sigma", "background")
    columns = dict(zip(names, table.T, strict=True))
    return Table(columns | {"frame": columns["frame"].astype(np.int64)}, job.summary)
