//! The live page of a real daemon, in a real browser that is worked as a person would work it.

mod faults;
mod gallery;
mod live;
mod logbook;
mod sky;
