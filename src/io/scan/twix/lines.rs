//! The readouts of a Siemens measurement, each behind a head of its own.

use std::ops::Range;

use num_complex::Complex32;

use super::number;
use super::protocol::Protocol;
use crate::io::error::{Result, bail};
use crate::io::scan::geometry::Pose;
use crate::io::scan::readouts::{Readout, Table, flag};
use crate::io::source::Source;

/// Bits of a head's mask: the end of the measurement, and physiological signals in place of samples.
const END: u64 = 1;
const SYNCHRONISATION: u64 = 1 << 5;
/// The other bits that matter, and what each stands for. Phase stabilisation counts as feedback.
const FLAGS: [(u32, u64); 9] = [
    (1, flag::FEEDBACK),
    (2, flag::FEEDBACK),
    (14, flag::FEEDBACK),
    (15, flag::FEEDBACK),
    (21, flag::PHASE_CORRECTION),
    (22, flag::CALIBRATION),
    (23, flag::CALIBRATION_AND_IMAGING),
    (24, flag::REVERSED),
    (25, flag::NOISE),
];
/// The microseconds that a sequence's own noise readout takes, however many samples it has.
const NOISE_DURATION: f64 = 7680.0;

/// Where things lie in a readout.
#[derive(Clone, Copy, PartialEq)]
pub enum Layout {
    /// Each channel repeats the whole head.
    Vb,
    /// One head, and a short one for each channel.
    Vd,
}

impl Layout {
    /// The bytes before the first channel, and those before each channel's samples.
    fn heads(self) -> (usize, usize) {
        if self == Self::Vb { (0, 128) } else { (192, 32) }
    }

    /// The offsets of the mask and of the slice's position in the head, and of the number in a channel's head.
    fn offsets(self) -> [usize; 3] {
        if self == Self::Vb { [20, 96, 124] } else { [40, 100, 24] }
    }

    fn channel_len(self, readout: &Readout) -> usize {
        self.heads().1 + 8 * readout.samples
    }
}

pub struct Lines<'a> {
    source: &'a Source,
    layout: Layout,
    /// Where each readout's first channel starts.
    starts: Vec<u64>,
}

impl<'a> Lines<'a> {
    /// Reads every head within `place`.
    pub fn read(
        source: &'a Source,
        layout: Layout,
        place: Range<u64>,
        protocol: &Protocol,
    ) -> Result<(Self, Vec<Readout>)> {
        let (mut at, mut starts, mut readouts) = (place.start, Vec::new(), Vec::new());
        let mut head = vec![0; layout.heads().0.max(128)];
        loop {
            if at.saturating_add(head.len() as u64) > place.end.min(source.len()) {
                bail!("the file is cut short or damaged: its measurement breaks off after {} readouts", readouts.len());
            }
            source.read_at(at, &mut head)?;
            let mask = number::<8>(&head, layout.offsets()[0]);
            if mask & END != 0 {
                return Ok((Self { source, layout, starts }, readouts));
            } else if mask & SYNCHRONISATION != 0 {
                at += (number::<4>(&head, 0) & 0x1ff_ffff).max(head.len() as u64);
                continue;
            }
            let readout = parse(&head, layout, readouts.len(), protocol);
            if readout.channels == 0 {
                bail!("it is damaged: readout {} has no channels", readout.index);
            }
            starts.push(at + layout.heads().0 as u64);
            at += layout.heads().0 as u64 + readout.channels as u64 * layout.channel_len(&readout) as u64;
            readouts.push(readout);
        }
    }

    /// Calls `take` on the head and the samples of each channel.
    fn channels(&self, readout: &Readout, mut take: impl FnMut(&[u8], &[u8])) -> Result<()> {
        let len = self.layout.channel_len(readout);
        let bytes = self.source.bytes(self.starts[readout.index], len as u64 * readout.channels as u64)?;
        for (head, samples) in bytes.chunks_exact(len).map(|channel| channel.split_at(self.layout.heads().1)) {
            take(head, samples);
        }
        Ok(())
    }
}

impl Table for Lines<'_> {
    fn source(&self) -> &Source {
        self.source
    }

    fn samples(&self, readout: &Readout) -> Result<Vec<Complex32>> {
        let mut values = Vec::with_capacity(readout.samples * readout.channels);
        let value = |pair: &[u8]| Complex32::new(real(pair, 0), real(pair, 4));
        self.channels(readout, |_, samples| values.extend(samples.chunks_exact(8).map(value)))?;
        Ok(values)
    }

    fn coil_names(&self, readout: &Readout) -> Result<Vec<String>> {
        let mut names = Vec::new();
        self.channels(readout, |head, _| names.push(number::<2>(head, self.layout.offsets()[2]).to_string()))?;
        Ok(names)
    }
}

fn real(bytes: &[u8], at: usize) -> f32 {
    f32::from_le_bytes([bytes[at], bytes[at + 1], bytes[at + 2], bytes[at + 3]])
}

fn parse(head: &[u8], layout: Layout, index: usize, protocol: &Protocol) -> Readout {
    let [mask, position, _] = layout.offsets();
    let word = |at: usize| number::<2>(head, mask + 8 + 2 * at) as usize;
    let [samples, channels, line, average, slice, partition, echo, phase, repetition, set] = std::array::from_fn(word);
    let [before, after, centre] = [16, 17, 18].map(word);
    let bits = number::<8>(head, mask);
    let flags = FLAGS.iter().filter(|(bit, _)| bits >> bit & 1 == 1).fold(0, |flags, (_, flag)| flags | flag);
    let is_own_noise = flags & flag::NOISE != 0 && !protocol.is_adjustment;
    Readout {
        index,
        samples,
        channels,
        kept: before..samples.saturating_sub(after),
        centre,
        encoding: 0,
        trajectory_axes: 0,
        steps: [line as i64, partition as i64],
        centre_steps: [24, 25].map(|at| word(at) as i64),
        dwell_time: if is_own_noise { Some(NOISE_DURATION / samples as f64) } else { protocol.dwell_time(echo) },
        counters: [echo, set, 0, phase, repetition, slice],
        average: average as u16,
        user: [11, 12, 13, 14, 15].map(|at| word(at) as u16),
        pose: pose(std::array::from_fn(|at| f64::from(real(head, position + 4 * at))), protocol.is_volume()),
        time_stamp: number::<4>(head, 12) as u32,
        flags,
    }
}

/// From a position and a quaternion, whose rotation has the phase, read and slice gradients as its columns.
/// The scanner's Fourier transform has the other sign, so the image runs against each gradient that encodes it.
fn pose([left, back, head, w, x, y, z]: [f64; 7], is_volume: bool) -> Pose {
    let phase = [1.0 - 2.0 * (y * y + z * z), 2.0 * (x * y + w * z), 2.0 * (x * z - w * y)];
    let read = [2.0 * (x * y - w * z), 1.0 - 2.0 * (x * x + z * z), 2.0 * (y * z + w * x)];
    let slice = [2.0 * (x * z + w * y), 2.0 * (y * z - w * x), 1.0 - 2.0 * (x * x + y * y)];
    let against = |direction: [f64; 3]| direction.map(|part| -part);
    let directions = [against(read), against(phase), if is_volume { against(slice) } else { slice }];
    Pose { centre: [left, back, head], directions }
}
