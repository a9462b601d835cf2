//! How the blocks of column tiles reach row tiles that other processes have.

use std::ops::Range;

use super::layout::Tiling;
use crate::fourier::workers::share;
use crate::parallel::{self, Runs};

/// For each process, its bytes of a buffer.
pub type ExchangeParts<'a> = &'a dyn Fn(usize) -> Range<usize>;

/// A collective in which every process sends a part of a buffer to every other.
pub trait Exchange: Send + Sync {
    fn all_to_all(&self, send: &[u8], sent: ExchangeParts, receive: &mut [u8], received: ExchangeParts);
}

/// The tiles go in rounds, so that the buffers are a small part of the grid.
///
/// The *outbox* has this process's tiles of one round, cut up by row tile. The *inbox* has, for
/// each other process, the pieces of its tiles that belong in this process's row tiles.
pub struct Rounds<'a> {
    layout: &'a Tiling,
    /// The column tiles that each process handles in a round.
    batch: usize,
    pub count: usize,
}

impl<'a> Rounds<'a> {
    pub fn new(layout: &'a Tiling) -> Self {
        let most = layout.cut.column_tiles().div_ceil(layout.member.ranks);
        let batch = match layout.member.ranks {
            1 => most,
            _ => (most / 16).max(layout.member.cores.min(most / 4)).max(4).min(most),
        };
        Self { layout, batch, count: most.div_ceil(batch) }
    }

    /// The column tiles of `rank` in a round, counted over all processes.
    pub fn tiles(&self, round: usize, rank: usize) -> Range<usize> {
        let all = share(self.layout.cut.column_tiles(), rank, self.layout.member.ranks);
        all.end.min(all.start + round * self.batch)..all.end.min(all.start + (round + 1) * self.batch)
    }

    /// The elements of the outbox and of the inbox.
    pub fn box_lens(&self) -> (usize, usize) {
        let (Tiling { cut, row_tiles, member, .. }, piece) = (self.layout, self.batch * self.layout.cut.span());
        ((cut.row_tiles() - row_tiles.len()) * piece, (member.ranks - 1) * row_tiles.len() * piece)
    }

    /// The place in the outbox of another process's row tile, in pieces.
    pub fn outbox_place(&self, row_tile: usize) -> usize {
        let own = &self.layout.row_tiles;
        if row_tile >= own.end { row_tile - own.len() } else { row_tile }
    }

    fn outbox_part(&self, round: usize, rank: usize) -> Range<usize> {
        let Tiling { cut, member, .. } = self.layout;
        let (row_tiles, piece) =
            (share(cut.row_tiles(), rank, member.ranks), self.tiles(round, member.rank).len() * cut.span());
        let start = self.outbox_place(row_tiles.start) * piece;
        if rank == member.rank { 0..0 } else { start..start + row_tiles.len() * piece }
    }

    fn inbox_part(&self, round: usize, rank: usize) -> Range<usize> {
        let Tiling { cut, member, row_tiles, .. } = self.layout;
        let per_tile = row_tiles.len() * cut.span();
        let start = (rank - usize::from(rank > member.rank)) * self.batch * per_tile;
        if rank == member.rank { 0..0 } else { start..start + self.tiles(round, rank).len() * per_tile }
    }

    /// For each other process, a row tile's piece of the inbox, and where that starts in the tile.
    fn pieces(&self, round: usize, row_tile: usize) -> impl Iterator<Item = (Range<usize>, usize)> {
        let (member, span) = (self.layout.member, self.layout.cut.span());
        (0..member.ranks).filter(move |&rank| rank != member.rank).map(move |rank| {
            let tiles = self.tiles(round, rank);
            let start = self.inbox_part(round, rank).start + row_tile * tiles.len() * span;
            (start..start + tiles.len() * span, tiles.start * span)
        })
    }

    /// Sends the outbox, and puts what arrives into `work`. `size` is the bytes of an element.
    pub fn deliver(&self, exchange: &dyn Exchange, round: usize, size: usize, [outbox, inbox, work]: [&mut [u8]; 3]) {
        let (sent, received) = (|rank| self.outbox_part(round, rank), |rank| self.inbox_part(round, rank));
        exchange.all_to_all(outbox, &|rank| scaled(sent(rank), size), inbox, &|rank| scaled(received(rank), size));
        let (inbox, pitch) = (&*inbox, self.layout.cut.pitch() * size);
        parallel::for_each((0..self.layout.row_tiles.len(), Runs(work, pitch)), 8, |(row_tiles, Runs(work, _))| {
            for (row_tile, tile) in row_tiles.zip(work.chunks_mut(pitch)) {
                for (piece, start) in self.pieces(round, row_tile) {
                    tile[start * size..][..piece.len() * size].copy_from_slice(&inbox[scaled(piece, size)]);
                }
            }
        });
    }

    /// The reverse of `deliver`: fills the outbox from the `work` of all processes.
    pub fn collect(&self, exchange: &dyn Exchange, round: usize, size: usize, [outbox, inbox, work]: [&mut [u8]; 3]) {
        let (layout, work) = (self.layout, &*work);
        for rank in (0..layout.member.ranks).filter(|&rank| rank != layout.member.rank) {
            let (columns, pitch) =
                (scaled(self.tiles(round, rank), layout.cut.span() * size), layout.cut.pitch() * size);
            if columns.is_empty() {
                continue;
            }
            let pieces = Runs(&mut inbox[scaled(self.inbox_part(round, rank), size)], columns.len());
            parallel::for_each((pieces, Runs(work, pitch)), 16, |(Runs(pieces, len), Runs(work, _))| {
                for (piece, tile) in pieces.chunks_mut(len).zip(work.chunks(pitch)) {
                    piece.copy_from_slice(&tile[columns.clone()]);
                }
            });
        }
        let (sent, received) = (|rank| self.inbox_part(round, rank), |rank| self.outbox_part(round, rank));
        exchange.all_to_all(inbox, &|rank| scaled(sent(rank), size), outbox, &|rank| scaled(received(rank), size));
    }
}

fn scaled(range: Range<usize>, factor: usize) -> Range<usize> {
    range.start * factor..range.end * factor
}
