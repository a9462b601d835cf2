//! The functions that a problem is a sum of. A new one is a file that implements [`Function`].

mod absolute;
mod ball;
mod budget;
mod floor;
mod function;
mod huber;
mod poisson;
mod squares;
mod term;

pub(crate) use absolute::Absolute;
pub(crate) use ball::Ball;
pub(crate) use budget::Budget;
pub(crate) use floor::Floor;
pub(crate) use function::{Cone, Cost, Function};
pub(crate) use huber::Huber;
pub(crate) use poisson::Poisson;
pub(crate) use squares::Squares;
pub(crate) use term::Term;
