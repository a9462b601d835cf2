//! A grid that is cut into slabs along its first axis, and the transposition that a transform along that axis needs.

use std::fmt;
use std::ops::Range;
use std::sync::Arc;

use bytemuck::{Pod, cast_slice, cast_slice_mut};

use crate::fourier::tiled::Exchange;
use crate::fourier::workers::share;

/// A process has a *slab*: an even share of the planes along the first axis. Transposed, it has *pencils*: an even share
/// of the columns of a plane, through all planes.
#[derive(Clone)]
pub struct SlabGrid {
    /// That of the whole grid. It has two axes or more, and none of size 1.
    pub shape: Vec<usize>,
    pub(crate) rank: usize,
    pub(crate) ranks: usize,
    pub(crate) exchange: Arc<dyn Exchange>,
}

impl SlabGrid {
    /// This process's planes.
    pub fn planes(&self) -> Range<usize> {
        share(self.shape[0], self.rank, self.ranks)
    }

    /// The points in a plane.
    pub fn plane_len(&self) -> usize {
        self.shape[1..].iter().product()
    }

    /// This process's pencils, if a plane has so many `columns`.
    pub fn pencils(&self, columns: usize) -> Range<usize> {
        share(columns, self.rank, self.ranks)
    }

    /// Fills `pencils`, plane after plane. `pack` writes a range of the `columns` of each plane of the slab, and `room` is
    /// scratch for all of them. Collective.
    pub fn to_pencils<E: Pod>(
        &self,
        columns: usize,
        room: &mut [E],
        pencils: &mut [E],
        pack: &mut dyn FnMut(Range<usize>, &mut [E]),
    ) {
        let (in_room, in_pencils) = self.blocks(columns);
        for rank in 0..self.ranks {
            let block = if rank == self.rank { &mut pencils[in_pencils(rank)] } else { &mut room[in_room(rank)] };
            pack(share(columns, rank, self.ranks), block);
        }
        self.send(room, in_room, pencils, in_pencils);
    }

    /// Undoes [`to_pencils`](Self::to_pencils).
    pub fn to_slab<E: Pod>(
        &self,
        columns: usize,
        room: &mut [E],
        pencils: &[E],
        unpack: &mut dyn FnMut(Range<usize>, &[E]),
    ) {
        let (in_room, in_pencils) = self.blocks(columns);
        self.send(pencils, in_pencils, room, in_room);
        for rank in 0..self.ranks {
            let block = if rank == self.rank { &pencils[in_pencils(rank)] } else { &room[in_room(rank)] };
            unpack(share(columns, rank, self.ranks), block);
        }
    }

    /// Where the block that goes with each process lies, on the side of the slab and on that of the pencils.
    fn blocks(&self, columns: usize) -> (impl Fn(usize) -> Range<usize> + Copy, impl Fn(usize) -> Range<usize> + Copy) {
        let (planes, pencils) = (self.planes().len(), self.pencils(columns).len());
        (
            move |rank| times(share(columns, rank, self.ranks), planes),
            move |rank| times(share(self.shape[0], rank, self.ranks), pencils),
        )
    }

    fn send<E: Pod>(
        &self,
        from: &[E],
        sent: impl Fn(usize) -> Range<usize>,
        to: &mut [E],
        received: impl Fn(usize) -> Range<usize>,
    ) {
        let (sent, received) = (|rank| times(sent(rank), size_of::<E>()), |rank| times(received(rank), size_of::<E>()));
        self.exchange.all_to_all(cast_slice(from), &sent, cast_slice_mut(to), &received);
    }
}

pub(crate) fn times(range: Range<usize>, factor: usize) -> Range<usize> {
    range.start * factor..range.end * factor
}

impl fmt::Debug for SlabGrid {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SlabGrid").field("shape", &self.shape).field("planes", &self.planes()).finish_non_exhaustive()
    }
}
