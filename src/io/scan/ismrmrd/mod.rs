//! ISMRMRD files, which hold a measurement in each group.

mod rows;
pub mod xml;

use hdf5_reader::group::Group;

use self::rows::Rows;
use super::measurement::{MAX_MEASUREMENTS, Measurement, Session};
use crate::io::error::Result;
use crate::io::hdf5::Hdf5;

/// The `wanted` measurement or else the last, with those before it. A file with none gives `None`.
pub fn open<'a>(file: &'a Hdf5, wanted: Option<&str>) -> Result<Option<Session<'a>>> {
    // Converters number the measurements of one session, and the images come from the last.
    let (mut groups, _) = file.members(&file.root)?;
    groups.sort_by_key(|name| (name == "dataset", name.len(), name.clone()));
    let is_wanted = |&index: &usize| wanted.is_none_or(|wanted| wanted.trim_matches('/') == groups[index]);
    for index in (0..groups.len()).rev().filter(is_wanted).take(MAX_MEASUREMENTS) {
        let (name, group) = (&groups[index], file.root.group(&groups[index])?);
        let (_, datasets) = file.members(&group)?;
        if ["xml", "data"].iter().all(|needed| datasets.iter().any(|name| name == needed)) {
            let is_chosen = wanted.is_none() && name != "dataset";
            let note = is_chosen.then(|| format!("read the ISMRMRD group `{name}`; FILE:NAME picks another"));
            let open = move |name: String| measurement(file, &file.root.group(&name).ok()?).ok();
            let before = groups[..index].to_vec();
            let earlier = Box::new(before.into_iter().rev().take(MAX_MEASUREMENTS).filter_map(open));
            return Ok(Some(Session { last: measurement(file, &group)?, earlier, note }));
        }
    }
    Ok(None)
}

fn measurement<'a>(file: &'a Hdf5, group: &Group) -> Result<Measurement<'a>> {
    let (header, coils) = xml::read(&group.dataset("xml")?)?;
    let (rows, readouts) = Rows::read(file, group.dataset("data")?, coils)?;
    Ok(Measurement { name: format!("the group `{}`", group.name()), table: Box::new(rows), readouts, header })
}
