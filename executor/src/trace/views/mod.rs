//! A trace as a picture, as JSON or as text.

mod json;
mod marks;
mod pen;
mod svg;
mod svg_lane;
mod text;
