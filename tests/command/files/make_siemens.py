"""Writes small Siemens raw files to fixtures/. They show a Gaussian spot, whose k-space has a closed form."""

import struct
from pathlib import Path

import numpy as np

FOLDER = Path(__file__).parent / "fixtures"
END, FEEDBACK, SYNC, NAVIGATOR, REVERSED, NOISE = (1 << bit for bit in (0, 1, 5, 21, 24, 25))
NAME = b"Nomen^Nescio"
# The tests repeat these values. The spot lies this far from the centre, in fields of view of 160 mm.
SPOT, WIDTH = (0.125, -0.1875), 0.07
# A third of a turn about (1, 1, 1) lays the phase, read and slice gradients along the back, the head and the left.
TURN = (0.5, 0.5, 0.5, 0.5)
SETTINGS = {
    "sKSpace.lBaseResolution": 16,
    "sKSpace.lPhaseEncodingLines": 16,
    "sKSpace.lImagesPerSlab": 64,
    "sKSpace.ucDimension": "0x2",
    "sSliceArray.asSlice[0].dReadoutFOV": 160.0,
    "sSliceArray.asSlice[0].dPhaseFOV": 160.0,
    "sSliceArray.asSlice[0].dThickness": 4.0,
    "sRXSPEC.alDwellTime[0]": 20000,
    "alTR[0]": 1500000,
}


def spot(kx: np.ndarray, ky: int) -> np.ndarray:
    return np.exp(-2 * (np.pi * WIDTH) ** 2 * (kx**2 + ky**2) - 2j * np.pi * (kx * SPOT[0] + ky * SPOT[1]))


def header(settings: dict, **parameters: float) -> bytes:
    lines = "".join(f"{key}\t = \t{value}\n" for key, value in (SETTINGS | settings).items())
    tree = "".join(f'<ParamDouble."{key}"> {{ <Precision> 6 {value} 0 }}\n' for key, value in parameters.items())
    buffers = {
        "Config": f'<XProtocol> {{ <ParamString."tPatientName"> {{ "{NAME.decode()}" }} }}\n',
        "Meas": f'<XProtocol> {{ <ParamDouble."flPhaseOS"> {{ <Precision> 6 }}\n{tree} }}\n',
        "MeasYaps": f"### ASCCONV BEGIN ###\n{lines}### ASCCONV END ###\n",
    }
    body = b"".join(name.encode() + b"\0" + struct.pack("<I", len(text)) + text.encode() for name, text in buffers.items())
    return struct.pack("<II", 8 + len(body), len(buffers)) + body


def readout(is_vb: bool, channels: dict, mask: int = 0, line=0, slice=0, repetition=0, position=(0, 0, 0)) -> bytes:
    """`channels` holds the samples by the channel's number."""
    count = len(next(iter(channels.values())))
    counters = struct.pack("<Q16H", mask, count, len(channels), line, 0, slice, 0, 0, 0, repetition, *[0] * 7)
    counters += struct.pack("<4HfI2H", 0, 0, count // 2, 0, 0, 0, 8, 0)
    place, data = struct.pack("<7f", *position, *TURN), {key: np.complex64(one).tobytes() for key, one in channels.items()}
    if is_vb:
        head = struct.pack("<5I", len(channels) * (128 + 8 * count), 0, 1, 0, 0) + counters + bytes(16) + place
        return b"".join(head + struct.pack("<2H", key, 0) + one for key, one in data.items())
    head = struct.pack("<10I", 192 + len(channels) * (32 + 8 * count), 0, 1, *[0] * 7) + counters + place + bytes(64)
    return head + b"".join(struct.pack("<6IH6x", 32 + 8 * count, *[0] * 5, key) + one for key, one in data.items())


def listed(*measurements: bytes) -> bytes:
    starts = 10240 + np.cumsum([0, *map(len, measurements)])
    entries = (struct.pack("<2I2Q64s64s", 1, 1, at, len(one), NAME, b"test") for at, one in zip(starts, measurements))
    return (struct.pack("<2I", 0, len(measurements)) + b"".join(entries)).ljust(10240, b"\0") + b"".join(measurements)


def slices(is_vb: bool) -> bytes:
    """Three slices 5 mm apart, acquired out of order and brighter towards the left, with a packet of physiology."""
    rows = [readout(is_vb, {0: np.ones(5)}, SYNC), readout(is_vb, {4: np.ones(32), 7: np.ones(32)}, FEEDBACK)]
    for line, (counter, place) in ((line, pair) for line in range(16) for pair in enumerate((0, 2, 1))):
        samples = (1 + place) * spot(np.arange(-16, 16) / 2, line - 8)
        rows.append(readout(is_vb, {4: samples, 7: 0.5j * samples}, 0, line, counter, 0, (10 + 5 * place, 20, 30)))
    return header({}, flReadoutOSFactor=2) + b"".join(rows) + readout(is_vb, {0: np.zeros(16)}, END)


def adjustment() -> bytes:
    """Noise of three channels in another order, whose levels are their numbers."""
    rng = np.random.default_rng(0)
    noise = {channel: 1e-4 * channel * np.exp(2j * np.pi * rng.random(64)) for channel in (7, 2, 4)}
    settings = {"tProtocolName": '"AdjCoilSens"', "sRXSPEC.alDwellTime[0]": 5000}
    return header(settings) + readout(False, noise, NOISE) + readout(False, {0: np.zeros(16)}, END)


def echo_planar() -> bytes:
    """Two frames, sampled on the ramps, 30 mm off centre along the readout, with a delay and a phase of their own."""
    fine = np.linspace(0, 400, 40001)
    area = np.cumsum(np.minimum(np.minimum(fine, 400 - fine) / 100, 1))
    times, rows = 30 + 340 * (np.arange(32) + 0.5) / 32, []
    scale = 16 / np.ptp(np.interp([30, 370], fine, area))
    kx, steady = scale * (np.interp(times, fine, area) - area[-1] / 2), scale * 100 * (times - 200)
    for frame in range(2):
        for line, mask in [(8, NAVIGATOR | FEEDBACK)] * 3 + [(line, 0) for line in range(16)]:
            sign = -1 if len(rows) % 19 % 2 else 1
            samples = spot(sign * (kx + 0.3 + 0.1 * frame), line - 8) * np.exp(0.4j * (sign < 0))
            samples *= np.exp(2j * np.pi * sign * (steady - kx) * 30 / 160)
            rows.append(readout(False, {0: samples}, mask | REVERSED * (sign < 0), line, 0, frame, (0, 0, -30)))
    ramps = {"alRegridRampupTime": 100, "alRegridFlattopTime": 200, "alRegridRampdownTime": 100}
    text = header({}, alRegridMode=2, alRegridDelaySamplesTime=30, aflRegridADCDuration=340, **ramps)
    return text + b"".join(rows) + readout(False, {0: np.zeros(16)}, END)


if __name__ == "__main__":
    (FOLDER / "vb.dat").write_bytes(slices(True))
    (FOLDER / "vd.dat").write_bytes(listed(adjustment(), slices(False)))
    (FOLDER / "epi.dat").write_bytes(listed(echo_planar()))
