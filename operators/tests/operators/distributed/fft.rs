//! The distributed FFT.

use pursuit_operators::distributed::{DistributedFft, Ranks};
use pursuit_operators::{Complex64, Error, LinearOperator, SubsampledFft};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::parts::compare;

pub fn check(ranks: &Ranks) {
    let shapes: [&[usize]; 6] = [&[4096], &[1 << 17], &[70_000], &[230, 180], &[7, 30, 41], &[67 * 149]];
    for shape in shapes {
        matches_one_process(ranks, shape);
    }
    sends_each_block_once(ranks);
    all_ranks_refuse_together(ranks);
}

fn matches_one_process(ranks: &Ranks, shape: &[usize]) {
    assert!(DistributedFft::<f64>::can_split(shape, ranks.size()), "{shape:?}");
    let (len, mut rng) = (shape.iter().product(), ChaCha8Rng::seed_from_u64(3));
    let repeated = Vec::from_iter((0..len / 4).map(|_| rng.random_range(0..len)));
    let distinct = Vec::from_iter((0..len).rev().step_by(3));
    // The last leaves some ranks with no samples, and only one with a repeat.
    for samples in [repeated, distinct.clone(), vec![5, 5]] {
        let split = DistributedFft::<f64>::new(ranks, shape, samples.iter().copied()).unwrap();
        let whole = SubsampledFft::new(shape, &samples).unwrap();
        assert_eq!(split.norm_bound(), whole.norm_bound());
        compare(&split, split.distribution(), &whole);
        let dealt =
            DistributedFft::<f64>::from_blocks(ranks, shape, false, &samples[ranks.block(samples.len())]).unwrap();
        compare(&dealt, dealt.distribution(), &whole);
    }
    let split = DistributedFft::<f32>::centered(ranks, shape, distinct.iter().copied()).unwrap();
    compare(&split, split.distribution(), &SubsampledFft::centered(shape, &distinct).unwrap());
}

fn sends_each_block_once(ranks: &Ranks) {
    let (side, size) = (96 * ranks.size(), ranks.size());
    let fft = DistributedFft::<f64>::new(ranks, &[side, side], [0]).unwrap();
    let before = ranks.bytes_sent();
    fft.matvec(&vec![Complex64::ONE; fft.cols()]).unwrap();
    assert_eq!((ranks.bytes_sent() - before) as usize, 16 * side * side * (size - 1) / (size * size));
}

fn all_ranks_refuse_together(ranks: &Ranks) {
    let refusal = |shape: &[usize], sample| DistributedFft::<f64>::new(ranks, shape, [1, sample]).unwrap_err();
    let off_the_grid = Error::IndexOutOfRange { position: 1, index: 4096, len: 4096 };
    assert_eq!(refusal(&[4096], 4096), off_the_grid);
    assert_eq!(refusal(&[4096], if ranks.rank() == 1 { 4096 } else { 0 }).to_string(), off_the_grid.to_string());
    assert!(refusal(&[4096], ranks.rank()).to_string().contains("different shapes or samples"));
    for shape in [&[65_537][..], &[64], &[2, 10_007]] {
        assert!(!DistributedFft::<f64>::can_split(shape, ranks.size()));
        assert!(refusal(shape, 0).to_string().contains("cannot be split"));
    }
}
