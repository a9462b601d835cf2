//! The links in a group, read without looking at what they point to.
//!
//! `hdf5-reader` refuses to list a group if it cannot parse one member, such as a virtual dataset.

use hdf5_reader::btree_v1::collect_btree_v1_leaves_storage;
use hdf5_reader::btree_v2::{BTreeV2Header, BTreeV2Record, collect_btree_v2_records_storage};
use hdf5_reader::fractal_heap::FractalHeap;
use hdf5_reader::group::Group;
use hdf5_reader::io::Cursor;
use hdf5_reader::local_heap::LocalHeap;
use hdf5_reader::messages::HdfMessage;
use hdf5_reader::messages::link::{self, LinkMessage, LinkTarget};
use hdf5_reader::symbol_table::SymbolTableNode;
use hdf5_reader::{Hdf5File, Storage};

use crate::io::error::{Result, bail};
use crate::io::variables::MAX_VARIABLES;

pub struct Link {
    pub name: String,
    /// The other file that it leads to, if it does, and the path within that.
    pub elsewhere: Option<(String, String)>,
}

impl From<LinkMessage> for Link {
    fn from(LinkMessage { name, target, .. }: LinkMessage) -> Self {
        Self {
            name,
            elsewhere: if let LinkTarget::External { filename, path } = target { Some((filename, path)) } else { None },
        }
    }
}

/// A group keeps its links in a symbol table, in its own header, or in a heap.
pub fn all(file: &Hdf5File, group: &Group) -> Result<Vec<Link>> {
    let (storage, offset_size, length_size) = (file.storage(), group.offset_size(), group.length_size());
    let mut links = Vec::new();
    let mut add = |link: Link| {
        if links.len() == MAX_VARIABLES {
            bail!("it has more than {MAX_VARIABLES} variables, which is the limit");
        }
        links.push(link);
        Ok(())
    };
    for message in &file.get_or_parse_header(group.address())?.messages {
        match message {
            HdfMessage::SymbolTable(table) => {
                let heap = LocalHeap::parse_at_storage(storage, table.heap_address, offset_size, length_size)?;
                let tree = table.btree_address;
                for (_, leaf) in
                    collect_btree_v1_leaves_storage(storage, tree, offset_size, length_size, None, &[], None)?
                {
                    for entry in symbols(storage, leaf, offset_size, length_size)?.entries {
                        add(Link { name: heap.get_string_storage(entry.link_name_offset, storage)?, elsewhere: None })?;
                    }
                }
            }
            HdfMessage::Link(link) => add(link.clone().into())?,
            HdfMessage::LinkInfo(info) if !Cursor::is_undefined_offset(info.fractal_heap_address, offset_size) => {
                let heap = FractalHeap::parse_at_storage(storage, info.fractal_heap_address, offset_size, length_size)?;
                let tree =
                    BTreeV2Header::parse_at_storage(storage, info.btree_name_index_address, offset_size, length_size)?;
                for record in
                    collect_btree_v2_records_storage(storage, &tree, offset_size, length_size, None, &[], None)?
                {
                    if let BTreeV2Record::LinkNameHash { heap_id, .. } = record {
                        let bytes = heap.get_object_storage(&heap_id, storage, offset_size, length_size)?;
                        add(link::parse(&mut Cursor::new(&bytes), offset_size, length_size, bytes.len())?.into())?;
                    }
                }
            }
            _ => {}
        }
    }
    Ok(links)
}

/// A node has 8 bytes that end in the number of its entries. Each entry has two addresses and 24 more bytes.
fn symbols(storage: &dyn Storage, address: u64, offset_size: u8, length_size: u8) -> Result<SymbolTableNode> {
    let start = storage.read_range(address, 8)?;
    let count = usize::from(u16::from_le_bytes([start[6], start[7]]));
    let bytes = storage.read_range(address, 8 + count * (2 * usize::from(offset_size) + 24))?;
    Ok(SymbolTableNode::parse(&mut Cursor::new(&bytes), offset_size, length_size)?)
}
