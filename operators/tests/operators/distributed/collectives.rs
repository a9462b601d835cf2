//! Sums, maxima and agreement.

use pursuit_operators::Partition;
use pursuit_operators::distributed::{Distribution, Ranks};

use super::parts::random;

pub fn check(ranks: &Ranks) {
    for len in [0, 3, 100_000] {
        reductions_have_the_same_bits_everywhere(ranks, len);
    }
    all_get_the_error_of_the_lowest_failing_rank(ranks);
    blocks_stack_in_rank_order(ranks);
}

fn reductions_have_the_same_bits_everywhere(ranks: &Ranks, len: usize) {
    let all = Vec::from_iter((0..ranks.size()).map(|rank| random::<f64>(len, rank as u64)));
    let (mut sums, mut maxima) = (all[ranks.rank()].clone(), all[ranks.rank()].clone());
    ranks.sum(&mut sums);
    ranks.max(&mut maxima);
    for at in 0..len {
        assert!((sums[at] - all.iter().map(|values| values[at]).sum::<f64>()).abs() < 1e-15);
        assert_eq!(maxima[at], all.iter().map(|values| values[at]).fold(f64::MIN, f64::max));
    }
    let mut bytes = bytemuck::cast_slice(&sums).to_vec();
    ranks.broadcast(1, &mut bytes);
    assert_eq!(bytes, bytemuck::cast_slice::<_, u8>(&sums));
}

fn all_get_the_error_of_the_lowest_failing_rank(ranks: &Ranks) {
    let rank = ranks.rank();
    assert_eq!(ranks.agree(Ok::<_, String>(rank)), Ok(rank));
    let error = ranks.agree(if rank == 0 { Ok(()) } else { Err(format!("file {rank} is missing")) }).unwrap_err();
    assert_eq!((error.rank, error.to_string()), (1, "file 1 is missing".into()));
    assert!(ranks.any(rank == 1) && !ranks.any(false));
}

fn blocks_stack_in_rank_order(ranks: &Ranks) {
    let (rows, columns) = (ranks.block(11), ranks.block(2));
    let parts = Distribution::with_split_rows(ranks, rows.len(), columns.len());
    assert_eq!((parts.global_shape(), parts.shares_rows()), ((11, 2), false));
    assert!(parts.rows().eq(rows) && parts.column_runs().flatten().eq(columns));
}
