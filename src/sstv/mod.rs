//! Audio to pictures.

pub(crate) mod mode;
mod picture;

pub use mode::{Mode, UnknownMode};
pub use picture::{Carrier, FoundBy, Levels, Picture, Rows, Start};
