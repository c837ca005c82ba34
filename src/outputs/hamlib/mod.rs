//! A rotator and a receiver, through Hamlib's `rotctld` and `rigctld`. Reception depends on neither.

mod follower;
#[cfg(any(test, fuzzing))]
pub(crate) mod fuzz;
mod link;
mod path;
mod rig;
mod rotator;

pub(crate) use rig::Rig;
pub(crate) use rotator::Rotator;
