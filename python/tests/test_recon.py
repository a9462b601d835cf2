"""`recon` on scans that SigPy simulates."""

from typing import Any

import numpy as np
import pytest
import sigpy
import sigpy.mri

import pursuit
from problems import error, normal

SHAPE = (64, 48)
IMAGE = sigpy.shepp_logan(SHAPE).astype(np.complex64)
MAPS = sigpy.mri.birdcage_maps((4, *SHAPE)).astype(np.complex64)
MASK = normal(SHAPE) > 0.3
MASK[22:42, 14:34] = True
FULL = sigpy.fft(MAPS * IMAGE, axes=(1, 2)) + 1e-3 * normal((4, *SHAPE), np.complex64)
KSPACE = FULL * MASK
ZERO_FILLED = error(np.sum(MAPS.conj() * sigpy.ifft(KSPACE, axes=(1, 2)), axis=0), IMAGE)


@pytest.mark.parametrize("penalty", [None, "wavelet", "tv"])
def test_given_maps(penalty: Any) -> None:
    result = pursuit.recon(KSPACE, axes="cyx", maps=MAPS, penalty=penalty)
    assert (result.status, result.image.dtype, result.coils, result.frames) == ("converged", np.complex64, 4, 1)
    assert result.sampled_fraction == pytest.approx(MASK.mean())
    assert error(result.image, IMAGE) < ZERO_FILLED / 2


def test_nothing_but_kspace() -> None:
    result = pursuit.recon(KSPACE.astype(complex))
    assert result.image.dtype == complex
    assert any("coil" in note for note in result.notes)
    assert error(abs(result.image), abs(IMAGE)) < ZERO_FILLED / 2


def test_layouts_agree() -> None:
    first = pursuit.recon(KSPACE, axes="cyx", maps=MAPS)
    masked = pursuit.recon(np.asfortranarray(FULL), axes="cyx", maps=MAPS, mask=MASK.astype(float), lam=first.lam)
    assert error(masked.image, first.image) < 1e-2
    kspace, maps = (array.transpose(1, 2, 0)[:, :, np.newaxis] for array in (KSPACE, MAPS))
    assert error(pursuit.recon(kspace, axes="bart", maps=maps).image.squeeze(), first.image) < 1e-2


def test_noise_sets_lam_and_crop_the_shape() -> None:
    quiet, loud = (pursuit.recon(KSPACE, maps=MAPS, noise=noise, crop=(32, 40)) for noise in (1e-3, 1e-1))
    assert loud.lam > quiet.lam
    assert quiet.image.shape == (32, 40)


def test_a_radial_scan() -> None:
    points = sigpy.mri.radial((60, 128, 2), SHAPE)
    samples = (pursuit.Nufft(SHAPE, points) @ IMAGE.ravel()).reshape(60, 128)
    result = pursuit.recon(samples, trajectory=points, shape=SHAPE)
    assert error(result.image, IMAGE) < 0.25

    # A power of two changes the unit without rounding, so both runs stop at the same iteration.
    plain = pursuit.recon(samples, trajectory=points, shape=(64, 64))
    scaled = pursuit.recon(samples, trajectory=points / 64, trajectory_unit="cycles-per-pixel", shape=(64, 64))
    np.testing.assert_array_equal(scaled.image, plain.image)


def test_delays_are_reported_and_a_field_map_turns_the_phase() -> None:
    angles = np.arange(60)[:, None, None] * np.pi / 60
    points = np.arange(-64, 64)[:, None] * 0.375 * np.concatenate([np.cos(angles), np.sin(angles)], axis=2)
    late = points + 0.8 * (points[:, 1:2] - points[:, :1])
    samples = np.stack([pursuit.Nufft(SHAPE, late) @ (one * IMAGE).ravel() for one in MAPS]).reshape(4, 60, 128)
    assert pursuit.recon(samples, trajectory=points, warn=False).delays == pytest.approx((0.8, 0.8, 0), abs=0.05)
    assert pursuit.recon(samples, trajectory=points, delays=(0, 0, 0), warn=False).delays == (0, 0, 0)

    turned = pursuit.recon(-1j * FULL, axes="cyx", maps=MAPS, field_map=np.full(SHAPE, 25), times=np.full(48, 0.01))
    assert error(turned.image, IMAGE) < 0.02


def test_the_callback_sees_frames_and_can_stop() -> None:
    slices, seen = np.stack([KSPACE, KSPACE]), set()
    result = pursuit.recon(slices, axes="scyx", maps=MAPS, callback=lambda _, frames, step: seen.add(frames))
    assert (result.image.shape, seen) == ((2, *SHAPE), {2})
    with pytest.warns(pursuit.ConvergenceWarning, match="interrupted"):
        pursuit.recon(slices, axes="scyx", maps=MAPS, callback=lambda *_: True)
    with pytest.raises(ZeroDivisionError):
        pursuit.recon(slices, axes="scyx", maps=MAPS, callback=lambda *_: 1 / 0)


@pytest.mark.parametrize(
    ("options", "text"),
    [
        ({"maps": MAPS[:, :10]}, "4x10x48.*4x64x48|4x64x48.*4x10x48"),
        ({"mask": np.full(SHAPE, np.nan)}, "NaN"),
        ({"penalty": "l2"}, "'tv'"),
        ({"lam": -1}, "negative"),
        ({"delays": (1, 2)}, "three numbers"),
        ({"delays": (1, 2, 0)}, "spokes"),
        ({"field_map": IMAGE, "times": np.zeros(48)}, "real"),
        ({"axes": "cx"}, "axes"),
    ],
)
def test_bad_input_is_named(options: dict[str, Any], text: str) -> None:
    with pytest.raises(ValueError, match=text):
        pursuit.recon(KSPACE, **options)


def test_a_series_is_solved_together_and_returns_its_maps() -> None:
    masks = np.stack([normal(SHAPE, seed=frame) > 0.8 for frame in range(6)])
    masks[:, 26:38, 18:30] = True
    series, truth = FULL * masks[:, np.newaxis], np.stack(6 * [abs(IMAGE)])
    joint, apart = (
        pursuit.recon(series, axes="tcyx", penalty=penalty, noise_scan=1e-3 * normal((4, 200), complex))
        for penalty in (["low-rank", "time-tv"], "local")
    )
    assert error(abs(joint.image), truth) < 0.7 * error(abs(apart.image), truth)
    assert joint.fits
    assert joint.maps.shape[-3:] == MAPS.shape
