//! Chunked datasets that `hdf5-reader` would misread, whose chunks are placed here.
//!
//! The fixed-array and implicit indexes of HDF5 1.10 number the chunks in C order over the dataset's largest shape, and it numbers
//! them over the present one. It also filters the partial chunks at the edges where those were stored as they are.

use hdf5_reader::chunk_index::{
    ChunkEntry, collect_implicit_chunk_entries, collect_v2_chunk_entries_storage, single_chunk_entry,
};
use hdf5_reader::extensible_array::collect_extensible_array_chunk_entries_storage;
use hdf5_reader::filters::apply_pipeline_with_limit;
use hdf5_reader::fixed_array::collect_fixed_array_chunk_entries_storage;
use hdf5_reader::io::Cursor;
use hdf5_reader::messages::HdfMessage;
use hdf5_reader::messages::layout::{ChunkIndexing, DataLayout};
use hdf5_reader::{DEFAULT_MAX_CHUNK_BYTES, Dataset, Hdf5File};

use super::lzf;
use crate::io::error::{Result, bail};
use crate::io::layout;

/// Fills `out` if the dataset is of that kind, and says whether it was.
pub fn read_if_odd(file: &Hdf5File, dataset: &Dataset, has_unfiltered_edges: bool, out: &mut [u8]) -> Result<bool> {
    let header = file.get_or_parse_header(dataset.address())?;
    let (mut index, mut filters) = (None, &[][..]);
    for message in &header.messages {
        match message {
            HdfMessage::DataLayout(message) => index = Some(&message.layout),
            HdfMessage::FilterPipeline(pipeline) => filters = &pipeline.filters,
            _ => {}
        }
    }
    let Some(DataLayout::Chunked { address, chunk_indexing: Some(kind), .. }) = index else { return Ok(false) };
    let (largest, Some(chunk)) = (dataset.max_dims().unwrap_or(dataset.shape()), dataset.chunks()) else {
        return Ok(false);
    };
    let (storage, superblock, present) = (file.storage(), file.superblock(), dataset.shape());
    let is_misnumbered =
        matches!(kind, ChunkIndexing::Implicit | ChunkIndexing::FixedArray { .. }) && largest != present;
    if !(is_misnumbered || has_unfiltered_edges)
        || out.is_empty()
        || Cursor::is_undefined_offset(*address, superblock.offset_size)
    {
        return Ok(false);
    }

    let (shape, element) = (super::shape(dataset), dataset.raw_element_size()?);
    let chunk_shape: Vec<usize> = chunk.iter().map(|&size| size as usize).collect();
    let chunk_bytes = layout::count(&chunk_shape)?.saturating_mul(element);
    let fits = largest.len() == shape.len() && present.iter().zip(largest).all(|(size, most)| size <= most);
    if !fits || chunk.len() != shape.len() || shape.is_empty() || !(1..=DEFAULT_MAX_CHUNK_BYTES).contains(&chunk_bytes)
    {
        bail!("the chunks of `{}` are too large, or do not fit its shape", dataset.name());
    }
    let last: Vec<u64> = present.iter().zip(&chunk).map(|(size, &chunk)| (size - 1) / u64::from(chunk)).collect();
    // Those two indexes spend a byte or more on every chunk, written or not.
    if is_misnumbered && last.iter().map(|last| last + 1).product::<u64>() > storage.len() {
        bail!("it is cut short or damaged: `{}` claims more chunks than it has room for", dataset.name());
    }
    let first = vec![0; shape.len()];
    let bounds = Some((&first[..], &last[..]));
    let (at, offset_size, length_size) = (*address, superblock.offset_size, superblock.length_size);
    let entries = match *kind {
        ChunkIndexing::SingleChunk { filtered_size, filters } => {
            vec![single_chunk_entry(at, filtered_size, filters, shape.len())]
        }
        ChunkIndexing::Implicit => collect_implicit_chunk_entries(at, largest, &chunk, element, bounds, storage.len())?,
        ChunkIndexing::FixedArray { .. } => {
            collect_fixed_array_chunk_entries_storage(storage, at, offset_size, length_size, largest, &chunk, bounds)?
        }
        ChunkIndexing::ExtensibleArray { .. } => collect_extensible_array_chunk_entries_storage(
            storage,
            at,
            offset_size,
            length_size,
            present,
            Some(largest),
            &chunk,
            bounds,
        )?,
        ChunkIndexing::BTreeV2 => {
            collect_v2_chunk_entries_storage(storage, at, offset_size, length_size, shape.len() as u32, &chunk, bounds)?
        }
    };

    match dataset.fill_value().and_then(|fill| fill.value.as_deref()).filter(|fill| fill.len() == element) {
        Some(fill) => out.chunks_exact_mut(element).for_each(|value| value.copy_from_slice(fill)),
        None => out.fill(0),
    }
    let registry = lzf::registry();
    for ChunkEntry { address, size, filter_mask, offsets } in entries {
        // Only filtered chunks have a size of their own.
        let packed = storage.read_range(address, if size > 0 { size as usize } else { chunk_bytes })?;
        let is_partial =
            offsets.iter().zip(&chunk).zip(present).any(|((at, len), size)| at.saturating_add(u64::from(*len)) > *size);
        let (limit, filters) = (Some(chunk_bytes + 1), if has_unfiltered_edges && is_partial { &[] } else { filters });
        let bytes = apply_pipeline_with_limit(&packed, filters, filter_mask, element, Some(&registry), limit)?;
        if bytes.len() != chunk_bytes {
            bail!("it is damaged: a chunk of `{}` has {} bytes, and needs {chunk_bytes}", dataset.name(), bytes.len());
        }
        paste(&bytes, &chunk_shape, &offsets, out, &shape);
    }
    Ok(true)
}

/// Copies the part of a chunk at `corner` that lies within the array. Both are in C order.
fn paste(chunk: &[u8], chunk_shape: &[usize], corner: &[u64], out: &mut [u8], shape: &[usize]) {
    let stride = out.len() / shape[0];
    let out = &mut out[(corner[0] as usize).min(shape[0]) * stride..];
    if shape.len() == 1 {
        let len = chunk.len().min(out.len());
        return out[..len].copy_from_slice(&chunk[..len]);
    }
    for (chunk, out) in chunk.chunks_exact(chunk.len() / chunk_shape[0]).zip(out.chunks_exact_mut(stride)) {
        paste(chunk, &chunk_shape[1..], &corner[1..], out, &shape[1..]);
    }
}
