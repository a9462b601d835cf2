//! A restoration that the ranks of an MPI job share.

use std::process::ExitCode;

use pursuit::io::{Format, Order, PartFile};
use pursuit::operators::distributed::{Distribution, Ranks};

use super::args::Args;
use super::files::{Input, Optics, is_known};
use super::outputs::Outputs;
use super::{blame, job, solve};
use crate::common::Shape;
use crate::team::places::{Places, read_runs};
use crate::team::writer::Spread;
use crate::team::{Cost, Shared, Team};

pub fn run(args: &Args, team: &dyn Team, ranks: &Ranks) -> Shared {
    let (outputs, mut notes) = (team.agree(team.is_first().then(|| Outputs::open(args)).transpose())?, Vec::new());
    // The white of a PNG, and a comparison, need the whole input.
    let is_drawn = outputs.iter().flat_map(|own| &own.images).any(|output| output.format() == Format::Png);
    let file = PartFile::open(&args.input).filter(|file| file.order() == Order::C);
    let file = file.filter(|_| !(is_drawn || team.is_first() && args.compare.is_some()));
    let input = file.as_ref().map_or_else(|| Input::read(args, &mut notes), |file| Ok(Input::of_header(args, file)));
    let mut input = team.agree(input)?;
    team.require_same(&input.shape, args.input.display())?;
    let is_as_large = |mask: &PartFile| mask.order() == Order::C && mask.shape() == input.shape;
    let mask = args.mask.as_deref().and_then(PartFile::open).filter(is_as_large);
    let optics = team.agree(Optics::read(args, &input, args.mask.as_deref().filter(|_| mask.is_none()), &mut notes))?;

    let share = job(args, &input, &optics, &[]).share(team.rank(), team.size());
    let share = team.agree(share.map_err(|error| blame(args, error)))?;
    let is_cut = !ranks.any(share.is_none());
    let Some(share) = share.filter(|_| is_cut) else {
        return Ok(Err(match args.angles.is_some() || args.limits.tol.is_some() {
            true => "with --angles or --tol only whole frames are shared out, and there are fewer than ranks".into(),
            false => format!("an image of {} is too small to cut into {} slabs", Shape(input.shape), team.size()),
        }));
    };
    let reads = share.reads();
    let from_whole = || Ok(reads.iter().flat_map(|run| &input.values[run.clone()]).copied().collect());
    let mut values = team.agree(file.as_ref().map_or_else(from_whole, |file| read_runs(file, &reads)))?;
    let flags: Vec<f32> = team.agree(mask.map_or(Ok(Vec::new()), |mask| read_runs(&mask, &reads)))?;
    values.iter_mut().zip(flags).filter(|(_, flag)| !is_known(*flag)).for_each(|(value, _)| *value = f32::NAN);
    if !(team.is_first() && args.compare.is_some()) {
        input.values = Vec::new();
    }

    let peers = Distribution::with_split_rows(ranks, 0, 0);
    let restore = job(args, &input, &optics, &values).among(&peers, &share);
    let channels = team.agree(restore.channels().map_err(|error| blame(args, error)))?;
    team.agree(outputs.as_ref().map_or(Ok(()), |outputs| outputs.check(&input, channels)))?;
    let mut result = team.agree(solve(args, restore, notes))?;

    let (shape, writes) = (&result.shape, share.writes());
    let image = Spread { team, ranks, own: &result.image, places: Places::Runs(&writes, shape.iter().product()) };
    let files = if input.has_alpha() || args.compare.is_some() {
        result.image = image.gather()?;
        team.agree(outputs.as_ref().map_or(Ok(Vec::new()), |outputs| outputs.write(args, &input, &result, channels)))?
    } else {
        let (_, style) = input.dressed(shape, channels);
        let write = |index: usize| {
            let output = outputs.as_ref().map(|outputs| &outputs.images[index]);
            image
                .write(output, (shape, Order::C, Some(&style)), &|output, whole| {
                    input.write(output, whole, shape, channels)
                })
                .transpose()
        };
        (0..args.out.len()).filter_map(write).collect::<Result<_, _>>()?
    };
    let cost = Cost::of(team);
    outputs.map_or(Ok(ExitCode::SUCCESS), |outputs| outputs.commit(&result, files, cost)).map(Ok)
}
