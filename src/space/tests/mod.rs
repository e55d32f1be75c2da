mod bad_input;
mod locator;
mod model;
mod selections;
mod shared;
mod tiling;
