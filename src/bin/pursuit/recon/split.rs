//! A reconstruction that the ranks of an MPI job share.
//!
//! Each rank reads its own slices, if there are enough and they are the slowest axis. Otherwise each reads the whole k-space,
//! and they share out the slices, frames and windows of a series that are solved apart.

use std::process::ExitCode;
use std::time::Duration;

use pursuit::Complex32;
use pursuit::io::{self, Order, PartFile};
use pursuit::mri::Reconstruction;
use pursuit::operators::distributed::{Distribution, Ranks};

use super::args::Args;
use super::files::{Files, ROOM, read_scan};
use super::image::Image;
use super::outputs::Outputs;
use super::parts::Parts;
use super::slices::{SLICE_AXIS, Slices};
use super::{job, solve};
use crate::common::note;
use crate::failure::Failure;
use crate::team::places::Places;
use crate::team::writer::Spread;
use crate::team::{Cost, Shared, Team};

/// How many slices there are, and which axis of the k-space they are.
#[derive(Clone, Copy)]
struct Stack {
    len: usize,
    axis: usize,
}

pub fn run(args: &Args, team: &dyn Team, ranks: &Ranks) -> Shared {
    let outputs = team.agree(team.is_first().then(|| Outputs::open(args)).transpose())?;
    let (files, stack) = match read_own_slices(args, team)? {
        Some((files, stack)) => (files, Some(stack)),
        None => match read_whole(args, team)? {
            Ok(files) => (files, None),
            Err(reason) => return Ok(Err(reason)),
        },
    };
    let (peers, mut parts) = (Distribution::with_split_rows(ranks, 0, 0), Parts::default());
    let recon = team.agree(job(args, &files, Duration::ZERO))?.among(&peers, stack.is_none());
    // A warning may be of any rank's slices.
    let mut notes = Vec::new();
    for rank in 0..team.size() {
        let mut text = files.notes.join("\n").into_bytes();
        ranks.broadcast(rank, &mut text);
        notes.extend(String::from_utf8_lossy(&text).lines().map(String::from));
    }
    parts.tell(&notes);
    let mut result = team.agree(solve(recon))?;
    parts.tell(&result.notes);

    let written = match stack {
        Some(stack) => {
            let (own, len) = (team.block(stack.len), result.image.len() / team.block(stack.len).len());
            widen(&mut result, stack, files.has_bart_axes() && args.axes.is_none());
            let (image, run) = (Image::of(args, &files, &result), own.start * len..own.end * len);
            let spread = Spread {
                team,
                ranks,
                own: image.values,
                places: Places::Runs(std::slice::from_ref(&run), stack.len * len),
            };
            let write = |index: usize| {
                let (output, layout) =
                    (outputs.as_ref().map(|own| &own.images[index]), (image.shape, image.file_order(), None));
                spread.write(output, layout, &|output, values| Image { values, ..image }.write(output)).transpose()
            };
            (0..args.out.len()).filter_map(write).collect::<Result<_, _>>()?
        }
        None => {
            ranks.sum(&mut result.image);
            ranks.sum(if args.out_maps.is_some() { &mut result.maps[..] } else { &mut [] });
            team.agree(outputs.as_ref().map_or(Ok(Vec::new()), |outputs| outputs.write(args, &files, &result)))?
        }
    };
    let cost = Cost::of(team);
    outputs.map_or(Ok(ExitCode::SUCCESS), |outputs| outputs.commit(&files, &result, parts, written, cost)).map(Ok)
}

/// Gives a `result` of some slices the shape of the whole `stack`.
fn widen(result: &mut Reconstruction, stack: Stack, has_bart_axes: bool) {
    if has_bart_axes {
        result.shape.resize(SLICE_AXIS + 1, 1);
    }
    let axis = if stack.axis == 0 { 0 } else { result.shape.len() - 1 };
    result.shape[axis] = stack.len;
}

/// `None` unless every rank can have slices of its own. Collective.
fn read_own_slices(args: &Args, team: &dyn Team) -> Result<Option<(Files, Stack)>, Failure> {
    // Maps need not have their slices slowest, unless the axes are BART's.
    let may_cut = args.out_maps.is_none() && (args.axes.is_none() || args.maps.is_none());
    let found = team.agree(if may_cut && team.is_first() { find_stack(args) } else { Ok(None) })?;
    let [len, axis] = found.map_or([0; 2], |own| [own.len, own.axis]).map(|own| team.greatest(own as u64) as usize);
    if len < team.size() {
        return Ok(None);
    }
    let own = team.block(len);
    let slices = Slices { counts: Some((own.len(), len)), ..Slices::from(own.start) };
    let files = team.agree(Files::read(args, &slices))?;
    let has_all = files.shape().get(axis).copied().unwrap_or(1) == own.len();
    if team.greatest(u64::from(slices.is_in_doubt.get() || !has_all)) > 0 {
        return Ok(None);
    }
    let others =
        Vec::from_iter((0..=SLICE_AXIS).filter(|&own| own != axis).map(|own| *files.shape().get(own).unwrap_or(&1)));
    // The slices of a raw file may differ in their number of readouts.
    let is_alike = team.require_same(&others, "").is_ok();
    Ok(is_alike.then_some((files, Stack { len, axis })))
}

/// The k-space's slices, if they are its slowest axis.
fn find_stack(args: &Args) -> Result<Option<Stack>, io::Error> {
    if let Some(scan) = read_scan(args, &Slices { counts: Some((1, 0)), ..Slices::default() })? {
        let len = scan.kspace.shape().get(SLICE_AXIS).unwrap_or(&1) + scan.slices_left;
        return Ok(args.axes.is_none().then_some(Stack { len, axis: SLICE_AXIS }));
    }
    let (shape, order, has_bart_axes) = match PartFile::open(&args.kspace) {
        Some(file) => (file.shape().to_vec(), file.order(), file.has_bart_axes()),
        None if args.axes.is_none() => return Ok(None),
        None => io::read_dense(&args.kspace).map(|array| (array.shape().to_vec(), array.order(), false))?,
    };
    let axis = if order == Order::C { 0 } else { shape.len().saturating_sub(1) };
    let is_slices =
        args.axes.as_ref().map_or(has_bart_axes && axis == SLICE_AXIS, |own| own.chars().nth(axis) == Some('s'));
    Ok(shape.get(axis).filter(|_| is_slices).map(|&len| Stack { len, axis }))
}

/// The whole k-space, or why the ranks cannot share it. The first finds that out before the others read. Collective.
fn read_whole(args: &Args, team: &dyn Team) -> Result<Result<Files, String>, Failure> {
    let read = || Ok::<_, Failure>(Files::read(args, &Slices::default())?);
    let files = team.agree(team.is_first().then(read).transpose())?;
    let count = |files| Ok::<_, Failure>(job(args, files, Duration::ZERO)?.runs()?);
    let runs = team.greatest(team.agree(files.as_ref().map_or(Ok(0), count))? as u64) as usize;
    let bytes = |own: &Files| ROOM * (own.shape().iter().product::<usize>() * size_of::<Complex32>()) as u64;
    let is_large =
        files.as_ref().is_some_and(|own| own.slices_left > 0 || team.require_memory(bytes(own), "").is_err());
    if team.greatest(is_large.into()) > 0 {
        return Ok(Err("the ranks have no room for a copy of the k-space each".into()));
    } else if runs < 2 {
        return Ok(Err("one image, or one series that is solved as a whole, cannot be split".into()));
    }
    let files = team.agree(files.map_or_else(read, Ok))?;
    team.require_same(files.shape(), args.kspace.display())?;
    if runs < team.size() {
        note!(
            "note: there are {runs} slices or frames to share out, so only as many of the {} ranks work",
            team.size()
        );
    }
    Ok(Ok(files))
}
