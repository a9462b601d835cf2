"""`restore` and `Radon`, against SciPy and scikit-image."""

import numpy as np
import pytest
import scipy.ndimage
import skimage

import pursuit
from problems import error

PHOTO = skimage.data.camera()[100:228, 180:330].astype(float)
ANGLES = np.arange(0, 180, 6)


def noise(shape: tuple[int, ...], level: float) -> np.ndarray:
    return level * np.random.default_rng(1).normal(size=shape)


def test_a_psf_is_centred_as_scipy_centres_it() -> None:
    psf = np.array([[3, 1, 0, 0], [0, 2, 2, 0], [0, 0, 1, 0], [0, 0, 1, 3]])
    data = scipy.ndimage.convolve(PHOTO, psf / psf.sum()) + noise(PHOTO.shape, 1)
    result = pursuit.restore(np.asfortranarray(data), psf)
    assert (result.status, result.loss, result.fits) == ("converged", "squares", True)
    assert error(result.image, PHOTO) < 0.4 * error(data, PHOTO)
    assert np.array_equal(pursuit.restore(data, psf, lam=result.lam, loss=result.loss).image, result.image)


def test_each_channel_may_have_its_own_psf() -> None:
    psfs = np.stack([np.eye(5), np.eye(5)[::-1], np.ones((5, 5))], axis=-1)
    truth = skimage.data.astronaut()[60:160, 170:290].astype(float)
    data = np.stack([scipy.ndimage.convolve(truth[..., k], psfs[..., k] / psfs[..., k].sum()) for k in range(3)], -1)
    assert error(pursuit.restore(data + noise(data.shape, 1), psfs).image, truth) < 0.5 * error(data, truth)


def test_masks_masked_arrays_and_nan_agree() -> None:
    known = noise(PHOTO.shape, 1) < 0.5
    filled = pursuit.restore(PHOTO * known, mask=known).image
    assert error(filled, PHOTO) < 0.07
    for data in (np.where(known, PHOTO, np.nan), np.ma.array(PHOTO.astype("u1"), mask=~known)):
        assert np.array_equal(pursuit.restore(data).image, filled)


def test_radon_has_the_geometry_of_scikit_image() -> None:
    head = skimage.transform.resize(skimage.data.shepp_logan_phantom(), (96, 96))
    sinogram, radon = skimage.transform.radon(head, ANGLES, circle=True).T, pursuit.Radon(96, ANGLES)
    assert error(radon @ head.ravel(), sinogram.ravel()) < 0.01
    assert np.allclose(radon @ (1j * head.ravel()), 1j * (radon @ head.ravel()))
    stack = np.stack([sinogram, 2 * sinogram]) + noise((2, *sinogram.shape), 0.05)
    assert error(pursuit.restore(stack, angles=ANGLES).image, np.stack([head, 2 * head])) < 0.15


def test_a_misfit_warns_and_bad_arguments_raise() -> None:
    with pytest.warns(pursuit.ConvergenceWarning, match="PSF"):
        assert not pursuit.restore(PHOTO, "gaussian:5").fits
    for arguments, kind in [
        ({"psf": "box:2"}, ValueError),
        ({"loss": "l1"}, ValueError),
        ({"colour": "no"}, TypeError),
    ]:
        with pytest.raises(kind):
            pursuit.restore(PHOTO, **arguments)
    with pytest.raises(TypeError, match="complex"):
        pursuit.restore(1j * PHOTO)
